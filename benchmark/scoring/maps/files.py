"""Finding each case's probability maps among the files of a folder."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from ....datasets.dataset import Case
from ....datasets.masks.matching import CaseNames, Matches
from ....datasets.masks.names import files_below, stem_of
from ....errors import InputError

Key = int | str | None
"""What a map is of: a label, the name of a label or region, or whatever its case has."""

_MAP_WORD = re.compile(
    r"(?:^|[-_. ]+)(?:probabilit(?:y|ies)|probs?|proba|probseg|probmap|soft|softmax)"
    r"(?:[-_ ]?maps?)?(?![a-z])",
    re.IGNORECASE,
)
_LABEL_WORD = "(?:(?:label|class|channel)[-_]?)?"


@dataclass(frozen=True)
class CaseMaps:
    """One case's maps, as paths or in memory, and the part that they play."""

    sources: tuple[tuple[Key, Any], ...]
    threshold: float | None = None
    """The mask is to be made from them, at this probability."""
    of_a_run: bool = False
    """Known to run from 0 to 255, however faint."""
    optional: bool = False
    """Given as a prediction to threshold, which may be on any scale."""

    @property
    def paths(self) -> list[Path]:
        return [source for _, source in self.sources if isinstance(source, Path)]

    def thresholded(self, threshold: float) -> "CaseMaps":
        if not 0 <= threshold < 1:
            raise InputError(
                f"--threshold is {threshold:g}. For these maps it is a probability, whatever their "
                "scale: give a number from 0 to below 1."
            )
        return replace(self, threshold=threshold)


def is_npz(path: PurePosixPath | Path) -> bool:
    return path.suffix.lower() == ".npz"


def _place(path: Path) -> Path:
    return path.parent.resolve() / path.name


class _Namer:
    def __init__(self, cases: Sequence[Case], names: Iterable[str]) -> None:
        self._cases = CaseNames(cases)
        longest_first = sorted(names, key=len, reverse=True)
        key = "|".join([r"\d{1,5}", "background", *map(re.escape, longest_first)])
        self._folder = re.compile(f"{_LABEL_WORD}({key})", re.IGNORECASE)
        self._ending = re.compile(f"(?:^|[-_. ]+){_LABEL_WORD}({key})$", re.IGNORECASE)

    def _case(self, *parts: str) -> str | None:
        name = "/".join(filter(None, parts))
        meant = self._cases.meant_by(name) if name else ()
        return meant[0] if len(meant) == 1 else None

    def read(self, path: PurePosixPath, wrappers: int) -> tuple[str | None, Key, bool]:
        """A file's case and key, and whether it is called a map.

        Its first `wrappers` folders hold every file, so they cannot tell maps from masks.
        """
        folders, whole = path.parent.parts, path.stem if is_npz(path) else stem_of(path)
        stem = whole if self._case(whole) else _MAP_WORD.sub("", whole).strip("-_. ")
        case, key = self._case(stem), None
        if not case and (found := self._ending.search(stem)):
            case, key = self._case(*folders, stem[: found.start()]), found[1]
        if not case:
            case, key = self._case(*folders, stem), None
        elif len(folders) and key is None:
            case = self._case(*folders, stem) or case
        others = [folder for folder in folders if folder not in (case or "").split("/")]
        if key is None and others and (found := self._folder.fullmatch(others[-1])):
            key = found[1]
        called_map = (
            stem != whole
            or is_npz(path)
            or any(_MAP_WORD.search(name) for name in others if name not in folders[:wrappers])
        )
        return case, int(key) if key and key.isdecimal() else key, called_map


def find_maps(
    root: Path, cases: Sequence[Case], names: Iterable[str], *, among_masks: bool = False
) -> dict[str, CaseMaps]:
    """By case. `names` are those of labels and regions.

    Files that are called maps go before the others, and `among_masks` only they count.
    """
    images, others = files_below(root)
    namer = _Namer(cases, names)
    wrappers = len(Path(os.path.commonpath([str(path.parent) for path in images] or [""])).parts)
    claims: dict[tuple[str | None, bool], list[tuple[Key, Path]]] = defaultdict(list)
    # A reference that was taken for its own map would get a perfect score.
    own = {_place(path) for case in cases for path in case.files}
    for path in (*images, *filter(is_npz, others)):
        if _place(root / path) not in own:
            case, key, called_map = namer.read(path, wrappers)
            claims[case, called_map].append((None if is_npz(path) else key, root / path))
    found = {c.id: claims[c.id, True] or claims[c.id, among_masks] for c in cases}
    return {case: CaseMaps(tuple(files)) for case, files in found.items() if files}


def apart_from(matches: Matches, maps: Mapping[str, CaseMaps]) -> Matches:
    """The matches of masks, where the maps lie among them."""
    taken = {_place(path) for each in maps.values() for path in each.paths}

    def left(paths: Collection[Path]) -> tuple[Path, ...]:
        return tuple(path for path in paths if _place(path) not in taken)

    claims = {case: left([path]) for case, path in matches.files.items()}
    claims |= {case: left(paths) for case, paths in matches.ambiguous.items()}
    return replace(
        matches,
        files={case: paths[0] for case, paths in claims.items() if len(paths) == 1},
        ambiguous={case: paths for case, paths in claims.items() if len(paths) > 1},
        missing=(*matches.missing, *(case for case, paths in claims.items() if not paths)),
        extra=left(matches.extra),
        unreadable={path: matches.unreadable[path] for path in left(matches.unreadable)},
    )
