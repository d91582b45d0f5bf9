"""One row of scores, the value that it counts as, and the files that hold rows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..metrics.catalog import BRATS_PENALTY_MM, METRICS

DEFAULT_REGION = "lesion"
FAILED_STATUSES = frozenset({"missing", "invalid", "failed"})
STATUSES = (
    "ok", "both-empty", "empty-prediction", "empty-reference", "missing", "invalid", "failed",
)  # fmt: skip

_LEADING_COLUMNS = (
    "case", "subject", "study", "fold", "region", "status", "reference_ml", "prediction_ml",
)  # fmt: skip
_TRAILING_COLUMNS = (
    "diagonal_mm", "extent_x_mm", "extent_y_mm", "extent_z_mm", "convention", "failure", "message",
)  # fmt: skip
_LESION_COLUMNS = ("status", "voxels", "volume_ml", "dice", "x_mm", "y_mm", "z_mm")


@dataclass(frozen=True, slots=True)
class Lesion:
    """A reference lesion (`found`, `missed`, `too-small`) or a `false-positive` predicted one."""

    status: str
    voxels: int
    volume_ml: float
    dice: float
    x_mm: float
    """With `y_mm` and `z_mm`, the lesion's centre in RAS+ world coordinates."""
    y_mm: float
    z_mm: float


@dataclass(frozen=True, kw_only=True, slots=True)
class CaseScore:
    """The scores of one region of one case."""

    case: str
    subject: str = ""
    study: str = ""
    fold: str = ""
    region: str = DEFAULT_REGION
    status: str = "ok"
    reference_ml: float = math.nan
    prediction_ml: float = math.nan
    values: Mapping[str, float] = field(default_factory=dict)
    """As the convention gives them, so possibly NaN or infinite: see `counted`."""
    diagonal_mm: float = math.nan
    extent_x_mm: float = math.nan
    extent_y_mm: float = math.nan
    extent_z_mm: float = math.nan
    convention: str = ""
    failure: str = ""
    """A short code for why a failed row has no mask, such as `crash` or `wrong-grid`."""
    message: str = ""
    lesion_counts: Mapping[str, int] = field(default_factory=dict)
    """With a lesion metric: how many lesions each mask has, and how many were matched."""
    lesions: tuple[Lesion, ...] = ()
    """Filled only when the table of lesions is asked for."""

    def counted(self, metric: str) -> float:
        return counted_value(metric, self.values[metric], self.status, self.diagonal_mm)

    def columns(self) -> dict[str, object]:
        """The row as `scores.csv` and the JSON output have it."""
        return {
            **{name: getattr(self, name) for name in _LEADING_COLUMNS},
            **self.values,
            **self.lesion_counts,
            **{name: getattr(self, name) for name in _TRAILING_COLUMNS},
        }


def counted_value(metric: str, value: float, status: str, diagonal_mm: float) -> float:
    """The finite, unsigned value that enters summaries, tests and ranks.

    Where the diagonal is unknown (NaN), that of a 240×240×155 mm scan stands in for it.
    """
    known = math.isfinite(value)
    if known and status not in FAILED_STATUSES:
        return abs(value)
    if METRICS[metric].higher_is_better:
        return float(status == "both-empty")
    if status == "both-empty":
        return 0.0
    if METRICS[metric].is_error:
        return 1.0
    diagonal = diagonal_mm if math.isfinite(diagonal_mm) else BRATS_PENALTY_MM
    if METRICS[metric].unit == "mm":
        return max(value, diagonal) if known and math.isfinite(diagonal_mm) else diagonal
    if known:
        return abs(value)
    largest_image_mm3 = (diagonal / math.sqrt(3)) ** 3
    return largest_image_mm3 / 1000 if METRICS[metric].unit == "ml" else largest_image_mm3


def _cell(value: object) -> object:
    return "" if isinstance(value, float) and math.isnan(value) else value


def shared_columns(track: str, remarks: Sequence[str] = ()) -> dict[str, str]:
    """What holds for every row, and must stay with a table that is apart from its run."""
    columns = {"track": track * (track != "automatic"), "remarks": " ".join(remarks)}
    return {name: text for name, text in columns.items() if text}


def write_scores(
    path: Path, rows: Iterable[CaseScore], track: str = "automatic", remarks: Sequence[str] = ()
) -> None:
    """Write `scores.csv`. An undefined value is an empty cell, and an infinite one is `inf`."""
    from ...storage.tables import write_table

    shared = shared_columns(track, remarks)
    records = [row.columns() | shared for row in rows]
    fixed = {*_LEADING_COLUMNS, *_TRAILING_COLUMNS, *shared}
    measured = dict.fromkeys(name for record in records for name in record if name not in fixed)
    header = [*_LEADING_COLUMNS, *measured, *_TRAILING_COLUMNS, *shared]
    write_table(path, header, ([_cell(row.get(name, "")) for name in header] for row in records))


def lesion_records(row: CaseScore) -> list[dict[str, object]]:
    return [
        {"lesion": number, **{name: getattr(lesion, name) for name in _LESION_COLUMNS}}
        for number, lesion in enumerate(row.lesions, start=1)
    ]


def write_lesions(path: Path, rows: Sequence[CaseScore]) -> None:
    """Write the table of lesions: a line for each reference lesion and each false positive."""
    from ...storage.tables import write_table

    lines = (
        [row.case, row.region, *map(_cell, record.values())]
        for row in rows
        for record in lesion_records(row)
    )
    write_table(path, ["case", "region", "lesion", *_LESION_COLUMNS], lines)
