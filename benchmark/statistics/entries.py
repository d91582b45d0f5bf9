"""What is compared: named tables of scores, from runs, files, `Scores` or data frames."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...errors import InputError, listing
from ...storage.files import missing_file
from ..results.remarks import KNOWN_WRONG, TRAINING_UNKNOWN, case_remarks
from ..results.rows import FAILED_STATUSES
from ..results.tables.layout import frame_table
from ..results.tables.reading import metrics_of, read_score_table
from ..results.tables.row_labels import id_forms
from ..runs.store import Run, RunFolder, load_run
from ..scoring.options import ScoringOptions
from ..scoring.scores import Scores


def is_warning(remark: str) -> bool:
    """Whether it says that the scores are wrong, and not merely how far they hold."""
    return KNOWN_WRONG in remark


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    scores: pd.DataFrame
    run: Run | None = None
    path: Path | None = None
    table_remarks: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    """For each case that its table calls by a file's name, that name."""
    options: ScoringOptions | None = None
    """Those of the `Scores` that it was made from."""

    @property
    def checked(self) -> bool:
        """Whether its data set, folds and convention are on record."""
        return self.run is not None

    @property
    def metrics(self) -> list[str]:
        return metrics_of(self.scores)

    @property
    def convention(self) -> str:
        """Empty if it is not known."""
        if self.run:
            return self.run.record.convention
        return str(self.scores["convention"].max()) if "convention" in self.scores else ""

    @property
    def scoring(self) -> Mapping[str, Any] | None:
        """The options that it was scored with, if they are known."""
        if self.run:
            return self.run.record.scoring
        return self.options.recorded() if self.options else None

    @property
    def track(self) -> str:
        if self.run:
            return self.run.record.method.track
        prompted = "track" in self.scores and (self.scores["track"] == "interactive").any()
        return "interactive" if prompted else "automatic"

    @property
    def validation(self) -> str:
        """`pretrained` or `external validation` for a model that arrived trained, else empty."""
        mark = self.run.record.validation if self.run else None
        return mark.kind if mark else ""

    @property
    def remarks(self) -> list[str]:
        """What a reader must know about its scores, warnings first."""
        record = self.run.record if self.run else None
        written = [*(record.remarks if record else ()), *self.table_remarks]
        if not (record and record.remarks):
            told = " ".join(written)
            written += [remark for remark in self._row_remarks() if remark not in told]
        if lost := self.lost_cases:
            written.append(f"Its scores.csv has lost the rows of {listing(lost)}.")
        return sorted(written, key=lambda remark: not is_warning(remark))

    def _row_remarks(self) -> list[str]:
        scored = self.scores[~self.scores["status"].isin(FAILED_STATUSES)]
        return case_remarks(zip(scored["case"], scored["message"].fillna(""), strict=True))

    @property
    def lost_cases(self) -> list[str]:
        """Those for which its run holds a mask or a failure, but no row."""
        if self.run is None:
            return []
        folder = RunFolder(self.run.path)
        lost = set()
        for place in (folder.prediction, folder.failure):
            scored = {place(case) for case in set(self.run.scores["case"])}
            ending = place("case").name.partition(".")[2]
            held = set(place("case").parent.glob(f"[!.]*.{ending}"))
            # Some file systems respell names, so the files are counted before they are named.
            if len(held) > sum(path.exists() for path in scored):
                lost |= {path.name.removesuffix(f".{ending}") for path in held - scored}
        return sorted(lost)

    @property
    def prompts(self) -> str:
        """What its user gave it, in words. Empty for an automatic entry."""
        if self.track == "automatic":
            return ""
        return (self.run and self.run.record.prompts) or "prompts that are not on record"


Source: TypeAlias = str | os.PathLike[str] | Run | Scores | pd.DataFrame | Entry
Sources: TypeAlias = "Source | Iterable[Sources] | Mapping[str, Sources]"


def load_entries(sources: Sources, unnamed: str = "entry") -> list[Entry]:
    """Open the sources, and give each entry a name of its own.

    A mapping's keys are names. Without one, `Scores` and frames are numbered, as in "entry 2".
    """
    entries: list[Entry] = []
    for name, source in flattened(sources):
        opened = _open(source, name or f"{unnamed} {len(entries) + 1}")
        if name and len(opened) > 1:
            entries += [replace(entry, name=f"{name} ({entry.name})") for entry in opened]
        else:
            entries += [replace(entry, name=name or entry.name) for entry in opened]
    if not entries:
        raise InputError("There is nothing to compare. Give runs, or CSV files of scores.")
    return with_distinct_names(on_shared_ids(entries))


def flattened(sources: object, name: str = "") -> Iterator[tuple[str, Source]]:
    if isinstance(sources, str | os.PathLike | Run | Scores | pd.DataFrame | Entry):
        yield name, sources
    elif isinstance(sources, pd.Series) and pd.api.types.is_numeric_dtype(sources):
        yield name, sources.to_frame()
    elif isinstance(sources, Mapping):
        for key, source in sources.items():
            yield from flattened(source, f"{name} {key}".strip())
    elif isinstance(sources, Iterable):
        items = list(sources)
        if name and not items:
            raise InputError(f"'{name}' is empty. Give it scores, or leave it out.")
        for source in items:
            yield from flattened(source, name)
    else:
        raise InputError(
            f"Scores cannot be read from a value of type {type(sources).__name__}. Give a run, a "
            "path, `Scores`, or a data frame with a row per case."
        )


def on_shared_ids(entries: Sequence[Entry]) -> list[Entry]:
    """Call cases that a table names by their files as the other entries call them."""
    known = {case for entry in entries if not entry.files for case in entry.scores["case"]}
    return [_with_ids_among(entry, known) for entry in entries]


def _with_ids_among(entry: Entry, known: set[str]) -> Entry:
    ids = {
        case: next((form for form in id_forms(typed) if form in known), case)
        for case, typed in entry.files.items()
    }
    if not ids or len(set(ids.values())) < len(ids):
        return entry
    scores = entry.scores.assign(case=[ids[case] for case in entry.scores["case"]])
    files = {ids[case]: typed for case, typed in entry.files.items()}
    return replace(
        entry, scores=scores.sort_values(["region", "case"], ignore_index=True), files=files
    )


def require_whole(entries: Iterable[Entry]) -> None:
    for entry in entries:
        if lost := entry.lost_cases:
            raise InputError(
                f"The scores.csv of {entry.path or entry.name} has lost the rows of "
                f"{listing(lost)}. Restore it, or repeat the command that made the run."
            )


def remarks_of(entries: Sequence[Entry]) -> list[str]:
    """Each remark once, warnings first, with its entries' names unless all share it."""
    holders: dict[str, dict[str, None]] = {}
    for entry in entries:
        ready_made = entry.run is not None and entry.run.record.split is None
        for remark in (*entry.remarks, *[TRAINING_UNKNOWN] * ready_made):
            holders.setdefault(remark, {})[f"'{entry.name}'"] = None
    return [
        remark if len(names) == len(entries) else f"{', '.join(names)}: {remark}"
        for remark, names in sorted(holders.items(), key=lambda held: not is_warning(held[0]))
    ]


def _open(source: Source, name: str) -> list[Entry]:
    """`name` is for a source that has none of its own."""
    if isinstance(source, Entry):
        return [source]
    if isinstance(source, Run):
        return [Entry(source.record.name, source.scores, source, source.path)]
    if isinstance(source, Scores):
        frame = source.to_frame().assign(convention=source.convention)
        table = read_score_table(frame_table(frame, f"The scores '{name}'"))
        remarks = (*source.remarks, *table.remarks)
        return [Entry(name, table.scores, table_remarks=remarks, options=source.options)]
    if isinstance(source, pd.DataFrame):
        table = read_score_table(frame_table(source, f"The data frame '{name}'"))
        return [Entry(name, table.scores, None, None, table.remarks, table.files)]
    path = Path(source)
    if not path.exists():
        raise missing_file(path)
    if path.is_dir():
        return [entry for folder in _run_folders(path) for entry in _open(load_run(folder), name)]
    if path.name == RunFolder(path.parent).record.name:
        return _open(load_run(path.parent), name)
    table = read_score_table(path)
    return [Entry(path.stem, table.scores, None, path, table.remarks, table.files)]


def _run_folders(path: Path) -> list[Path]:
    if RunFolder(path).record.exists():
        return [path]
    visible = (item for item in sorted(path.iterdir()) if not item.name.startswith("."))
    return [item for item in visible if RunFolder(item).record.is_file()] or [path]


def with_distinct_names(entries: list[Entry]) -> list[Entry]:
    """Tell namesakes apart by where they lie or, failing that, by a number."""
    counts = Counter(entry.name for entry in entries)
    taken = {name for name, count in counts.items() if count == 1}
    named = []
    for entry in entries:
        name = entry.name
        if counts[name] > 1:
            name = stem = _located_name(entry, [e for e in entries if e.name == entry.name])
            number = 1
            while name in taken:
                number += 1
                name = f"{stem} ({number})"
            taken.add(name)
        named.append(replace(entry, name=name))
    return named


def _located_name(entry: Entry, namesakes: list[Entry]) -> str:
    """The name, with the last part of the path in which the namesakes differ."""
    if entry.path is None:
        return entry.name
    paths = {other.path.resolve().parts for other in namesakes if other.path}
    own = entry.path.resolve().parts
    if len(paths) == 1:
        return entry.name
    depth = next(d for d in range(1, len(own) + 2) if len({p[-d:] for p in paths}) == len(paths))
    place = list(own[-depth:])
    while len(place) > 1 and len({p[len(place) - depth - 1 :] for p in paths}) == 1:
        place.pop()
    location = "/".join(place)
    return entry.name if location == entry.name else f"{entry.name} ({location})"


def require_not_an_input(
    output: Path, entries: Iterable[Entry], policy: Path | None = None
) -> None:
    """Refuse to write a report over a file that it is made from."""
    inputs = [policy]
    for entry in entries:
        folder = RunFolder(entry.run.path) if entry.run else None
        inputs += [folder.scores, folder.record] if folder else [entry.path]
    if output.resolve() in {path.resolve() for path in inputs if path}:
        raise InputError(f"{output} is one of the inputs. Write to another file.")
