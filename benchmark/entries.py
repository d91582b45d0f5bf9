"""What is compared: named tables of scores, from runs or from bare CSV files."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..datasets.errors import InputError
from ..datasets.files import missing_file
from .remarks import case_remarks
from .run_store import Run, RunFolder, load_run
from .score_table import metrics_of, read_scores
from .scores import FAILED_STATUSES

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    scores: "pd.DataFrame"
    run: Run | None = None
    path: Path | None = None

    @property
    def checked(self) -> bool:
        """Whether its cohort, folds and convention are on record."""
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
    def track(self) -> str:
        if self.run:
            return self.run.record.method.track
        prompted = "track" in self.scores and (self.scores["track"] == "interactive").any()
        return "interactive" if prompted else "automatic"

    @property
    def remarks(self) -> list[str]:
        """Those on record or, for a bare table or a run that has none, those in its rows."""
        if self.run and self.run.record.remarks:
            return list(self.run.record.remarks)
        scored = self.scores[~self.scores["status"].isin(FAILED_STATUSES)]
        return case_remarks(zip(scored["case"], scored["message"].fillna(""), strict=True))

    @property
    def prompts(self) -> str:
        """What its user gave it, in words. Empty for an automatic entry."""
        if self.track == "automatic":
            return ""
        return (self.run and self.run.record.prompts) or "prompts that are not on record"


Source = str | Path | Run | Entry


def load_entries(sources: Iterable[Source]) -> list[Entry]:
    """Open runs, folders of runs and tables of scores, and give each a name of its own."""
    entries = [entry for source in sources for entry in _open(source)]
    if not entries:
        raise InputError("There is nothing to compare. Give runs, or CSV files of scores.")
    return with_distinct_names(entries)


def _open(source: Source) -> list[Entry]:
    if isinstance(source, Entry):
        return [source]
    if isinstance(source, Run):
        return [Entry(source.record.name, source.scores, source, source.path)]
    path = Path(source)
    if not path.exists():
        raise missing_file(path)
    if path.is_dir():
        return [entry for folder in _run_folders(path) for entry in _open(load_run(folder))]
    if path.name == RunFolder(path.parent).record.name:
        return _open(load_run(path.parent))
    return [Entry(path.stem, read_scores(path), None, path)]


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


def require_not_an_input(output: Path, sources: Iterable[Path]) -> None:
    """Refuse to write a report over a file that it is made from."""
    for source in sources:
        folders = map(RunFolder, _run_folders(source)) if source.is_dir() else ()
        inputs = [source, *(path for folder in folders for path in (folder.scores, folder.record))]
        if output.resolve() in {path.resolve() for path in inputs}:
            raise InputError(f"{output} is one of the inputs. Write to another file.")
