"""Finding the case that a file or a name stands for, and so each case's prediction."""

import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from ...errors import InputError, listing
from ...storage.files import safe_name
from ...storage.other_formats import other_format
from ..dataset import Case
from ..images.volume_io import split_extension
from .names import (
    files_below,
    is_named_as_mask,
    is_named_as_scan,
    stem_of,
    without_channel,
    without_modality,
    without_prefix,
    without_suffixes,
)
from .patterns import as_masks, fits

_MOST_FOLDERS = 5


@dataclass(frozen=True)
class Matches:
    """Every case is in one of `files`, `ambiguous` and `missing`. Paths are below `root`."""

    root: Path
    files: Mapping[str, Path]
    ambiguous: Mapping[str, tuple[Path, ...]]
    missing: tuple[str, ...]
    extra: tuple[Path, ...]
    unreadable: Mapping[Path, str] = field(default_factory=dict)
    """Extra files that are named after a missing case, with the advice on their format."""

    def advice(self, source: Path) -> list[str]:
        """Why cases are missing, where that shows. `source` is what the user called `root`."""
        by_advice = defaultdict(list)
        for path, advice in self.unreadable.items():
            by_advice[advice].append(self._relative(path))
        sentences = [
            f"{first} {advice}" + f" The same goes for {listing(others, 3)}." * bool(others)
            for advice, (first, *others) in by_advice.items()
        ]
        if sentences or self.files or self.ambiguous:
            return sentences
        images = [path for path in self.extra if split_extension(path.name)[1]]
        found = listing(map(self._relative, images or self.extra), 3) or "no files"
        names = listing((f"{safe_name(case)}.nii.gz" for case in self.missing), 3)
        fix = "name each mask" if images else "save each mask as NIfTI, named"
        where = source.name or "the folder"
        return [
            f"No file in {where} matches a case. It has {found}; {fix} after its case: {names}."
        ]

    def among(self, cases: Container[str]) -> "Matches":
        """Those of some cases. The files of the others are not extra."""
        return replace(
            self,
            files={case: path for case, path in self.files.items() if case in cases},
            ambiguous={case: paths for case, paths in self.ambiguous.items() if case in cases},
            missing=tuple(case for case in self.missing if case in cases),
        )

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def require_unambiguous(self) -> None:
        for case, paths in self.ambiguous.items():
            others = len(self.ambiguous) - 1
            raise InputError(
                f"{' and '.join(map(str, paths[:5]))} {'both' if len(paths) == 2 else 'all'} match "
                f"the case '{case}'. Keep one file for each case."
                + f" Other cases with several files: {others}."
                * bool(others)
            )


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", unquote(name)).casefold().replace("/", "_")


def _unique(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """The loose names that stand for one case only."""
    cases = defaultdict(set)
    for name, case in pairs:
        cases[_loose(name)].add(case)
    return {name: ids.pop() for name, ids in cases.items() if name and len(ids) == 1}


def _names(path: PurePosixPath) -> Iterator[str]:
    """The ids that a file's name may stand for, the most specific first."""
    forms = without_suffixes(stem_of(path))
    forms += [without_prefix(form) for form in forms]
    if is_named_as_mask(path):
        forms += [without_modality(forms[-1]), without_channel(forms[-1])]
    folders = path.parent.parts
    for start in range(len(folders) + 1):
        for form in dict.fromkeys(filter(None, forms)):
            yield "/".join((*folders[start:], form))


def _folders(path: PurePosixPath) -> Iterator[str]:
    """The ids that a file's folders may stand for, the longest and then the nearest first."""
    folders = path.parent.parts
    for length in range(len(folders), 0, -1):
        for start in range(len(folders) - length, -1, -1):
            yield "/".join(folders[start : start + length])


class _Index:
    def __init__(self, cases: Sequence[Case]) -> None:
        self._exact = {case.id for case in cases}
        self._loose = _unique((name, c.id) for c in cases for name in (c.id, safe_name(c.id)))
        self._aliases = _unique(
            (without_suffixes(name)[-1], case.id)
            for case in cases
            for name in (case.id, stem_of(case.masks[0]))
        )

    def _by_id(self, names: Iterable[str]) -> str | None:
        for name in names:
            if unquote(name) in self._exact or name in self._exact:
                return name if name in self._exact else unquote(name)
            if _loose(name) in self._loose:
                return self._loose[_loose(name)]
        return None

    def case_of(self, path: PurePosixPath) -> tuple[str | None, bool]:
        """A file's case, and whether its name bears that out rather than its folder alone."""
        if case := self._by_id(_names(path)):
            return case, True
        aliases = (self._aliases.get(_loose(name)) for name in _names(path))
        in_folder = None if is_named_as_scan(path) else self._by_id(_folders(path))
        if case := in_folder or next(filter(None, aliases), None):
            return case, is_named_as_mask(path) or not in_folder
        return None, False


class CaseNames:
    """The cases that another tool means by an id, a subject, or the name or path of a file."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self._index = _Index(cases)
        self._ids = {safe_name(case.id): case.id for case in cases} | {c.id: c.id for c in cases}
        self._by_ending = _unique(
            (ending, case.id) for case in cases for path in case.files for ending in _endings(path)
        )
        self._visits: dict[str, list[str]] = defaultdict(list)
        for case in cases:
            self._visits[case.subject].append(case.id)

    def meant_by(self, name: str) -> Sequence[str]:
        if name in self._ids:
            return [self._ids[name]]
        if name in self._visits:
            return self._visits[name]
        path = PurePosixPath(name.replace("\\", "/"))
        if not path.name:
            return []
        files = (self._by_ending.get(_loose(ending)) for ending in _endings(path))
        # The name of a scan says as much as that of a mask which was drawn on it.
        as_mask = path.with_name(f"{stem_of(path)}_mask")
        case = next(filter(None, files), None) or self._index.case_of(as_mask)[0]
        return [case] if case else []


def _endings(path: PurePosixPath | Path) -> list[str]:
    """`a/b/c`, `b/c` and `c` for `a/b/c.nii.gz`."""
    parts = (*path.parent.parts[-_MOST_FOLDERS:], stem_of(path))
    return ["/".join(parts[start:]) for start in range(len(parts))]


def picked_files(root: Path, pattern: str) -> list[Path]:
    """The volumes below `root` that fit a pattern. There must be some."""
    images = files_below(root)[0]
    picked = [root / path for path in images if fits(path, pattern)]
    if not picked:
        raise InputError(
            f"No mask fits --pattern '{pattern}'. Among the predictions are "
            f"{listing(images, 6) or 'no volumes'}. Give a pattern such as '*_pred.nii.gz'."
        )
    return picked


def _refuse_references(
    root: Path, images: Sequence[PurePosixPath], cases: Sequence[Case], pattern: str
) -> None:
    """A reference that is taken for its own prediction would get a perfect score."""

    def place(path: Path) -> Path:
        # Not the file's own link: a store by content keeps a perfect prediction as its reference.
        return path.parent.resolve() / path.name

    own = {place(path) for case in cases for path in case.files}
    if taken := [path for path in images if place(root / path) in own]:
        raise InputError(
            f"--pattern '{pattern}' also fits the data set's own references or scans: "
            f"{listing(taken, 3)}. Give one that only the predictions fit."
        )


def match_predictions(root: Path, cases: Sequence[Case], pattern: str | None = None) -> Matches:
    """Match files to cases by id, despite mask suffixes, letter case, extension and nesting.

    With a pattern, only the files that fit it count, and its fixed words are no part of an id.
    """
    images, others = files_below(root)
    if pattern is not None:
        images, others = ([p for p in paths if fits(p, pattern)] for paths in (images, others))
        _refuse_references(root, images, cases, pattern)
    index = _Index(cases)
    claims: dict[tuple[str | None, bool], list[Path]] = defaultdict(list)
    for path in images:
        forms = [path] if pattern is None else as_masks(path, pattern)
        owners = (owner for owner in map(index.case_of, forms) if owner[0])
        claims[next(owners, (None, False))].append(root / path)
    found = {case.id: claims[case.id, True] or claims[case.id, False] for case in cases}
    used = {path for paths in found.values() for path in paths}
    missing = dict.fromkeys(case for case, paths in found.items() if not paths)
    return Matches(
        root=root,
        files={case: paths[0] for case, paths in found.items() if len(paths) == 1},
        ambiguous={case: tuple(paths) for case, paths in found.items() if len(paths) > 1},
        missing=tuple(missing),
        extra=tuple(sorted({root / path for path in (*images, *others)} - used)),
        unreadable={
            root / path: advice
            for path in others
            if (advice := other_format(path.name))
            and index.case_of(path.with_name(stem_of(Path(path.stem))))[0] in missing
        },
    )
