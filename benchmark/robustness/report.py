"""A robustness folder: an ordinary run for each condition, and the drops between them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from ...errors import InputError
from ...storage.files import digest_of, read_json, stored_name, write_json
from ...storage.tables import write_table
from ..results.means import mean_interval
from ..results.wording import estimate_text, metric_title, score_text, short_html
from ..runs.record import RunRecord
from ..runs.store import Run
from ..statistics.compare import frame_of
from ..statistics.entries import Entry
from ..statistics.matrix import direction, matrices_of
from ..statistics.signed_rank import paired_differences
from .shifts import Condition

RECORD = "robustness.json"
"""A run keeps a copy of its latest under this name too, for its page on a leaderboard."""
DROP_HEADER = ("Shift", "Strength", "Metric", "Clean", "Shifted", "Drop [95% interval]", "Failed")


@dataclass(frozen=True)
class ShiftDrop:
    """Means over subjects. A drop above 0 is a loss, also where a lower score is better."""

    shift: str
    strength: float | None
    modality: str | None
    metric: str
    region: str
    n_subjects: int
    n_failed: int
    clean: float
    shifted: float
    drop: float
    ci_low: float | None
    ci_high: float | None

    @property
    def condition(self) -> Condition:
        return Condition(self.shift, self.strength, self.modality)


@dataclass(frozen=True, repr=False, kw_only=True)
class Robustness:
    """What `robustness` returns.

    Attributes:
        path: Its folder.
        title: The run, its data set and its split.
        seed: Of the shifts.
        drops: For each shift, strength, metric and region: the `clean` and the `shifted` mean over
            subjects, and the paired `drop` with its 95% interval. A drop above 0 is a loss.
        remarks: What a reader must know about them.
    """

    path: Path
    title: str
    seed: int
    shifts_version: int
    run_digest: str
    models_digest: str
    conditions: list[Condition] = field(default_factory=list)
    drops: list[ShiftDrop] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    complete: bool = False

    def to_frame(self) -> pd.DataFrame:
        """A row for each of `drops`."""
        return frame_of(ShiftDrop, self.drops)

    def document(self) -> dict[str, Any]:
        """The result as `bench robustness --json` prints it."""
        return asdict(self)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"Robustness({self.title}; in {self.path})"

    def _repr_html_(self) -> str:
        return short_html(self.title, self.to_frame(), self.remarks)


def run_folder(folder: Path, condition: Condition | None) -> Path:
    """Without a condition, that of the clean scans."""
    return folder / "runs" / stored_name(condition.name if condition else "clean")


def run_digest(record: RunRecord) -> str:
    """Changes when a run is replaced, or scored by other definitions."""
    trained = record.method.fingerprint, record.settings, record.profile, record.seed
    data = record.dataset.fingerprint, record.dataset.images_fingerprint
    folds = record.split and record.split.fingerprint
    return digest_of([trained, data, folds, record.convention, record.scoring])


def leading_drops(report: Robustness, metrics: Sequence[str] = ()) -> list[ShiftDrop]:
    """Those of one metric: the first of `metrics` that it has, else Dice, else its first."""
    held = [drop.metric for drop in report.drops]
    metric = next(each for each in (*metrics, "dice", *held) if each in held)
    return [drop for drop in report.drops if drop.metric == metric]


def drop_rows(drops: Sequence[ShiftDrop]) -> list[list[str]]:
    """Under `DROP_HEADER`, the largest first."""
    return [
        [
            drop.shift,
            drop.condition.label,
            metric_title(drop.metric, drop.region),
            *(score_text(drop.metric, mean) for mean in (drop.clean, drop.shifted)),
            estimate_text(drop.drop, drop.ci_low, drop.ci_high),
            str(drop.n_failed),
        ]
        for drop in sorted(drops, key=lambda drop: -drop.drop)
    ]


def measure_drops(clean: Run, shifted: Run, condition: Condition) -> Iterator[ShiftDrop]:
    entries = [Entry(run.record.name, run.scores, run) for run in (clean, shifted)]
    for matrix in matrices_of(entries, clean.record.metrics):
        for metric in matrix.metrics:
            before, after = matrix.by_subject(metric)
            drops = direction(metric) * paired_differences(before, after)
            low, high = mean_interval(drops) or (None, None)
            yield ShiftDrop(
                **asdict(condition),
                metric=metric,
                region=matrix.region,
                n_subjects=matrix.n_subjects,
                n_failed=int(matrix.failed[1].sum()),
                clean=float(before.mean()),
                shifted=float(after.mean()),
                drop=float(drops.mean()) + 0.0,
                ci_low=low,
                ci_high=high,
            )


def write_report(report: Robustness) -> None:
    if report.complete:
        header = [column.name for column in fields(ShiftDrop)]
        write_table(report.path / "drops.csv", header, (vars(d).values() for d in report.drops))
    write_json(report.path / RECORD, report.document())


def read_report(folder: Path) -> Robustness:
    document = read_json(folder / RECORD, "robustness report")
    try:
        return TypeAdapter(Robustness).validate_python(document | {"path": folder})
    except ValidationError as error:
        raise InputError(
            f"{folder / RECORD} is damaged. Restore it, or repeat `bench robustness` with another "
            "--out."
        ) from error


def is_report(folder: Path) -> bool:
    return (folder / RECORD).is_file() and not (folder / "run.json").exists()


def latest_report(run: Run) -> Robustness | None:
    """The copy that the run keeps, unless the run has changed since."""
    report = read_report(run.path) if (run.path / RECORD).is_file() else None
    return report if report and report.run_digest == run_digest(run.record) else None
