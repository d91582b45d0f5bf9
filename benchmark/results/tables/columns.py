"""Which column of a table of scores holds what, however its writer titled it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputError, listing
from ....storage.tables import Table
from ...metrics.catalog import METRICS
from .row_labels import is_summary
from .titles import known_metric, metric_of, squashed, without_unit

_ID = "(ids?|names?|no|nr|num|number|code|key|identifier|uid)?"
_SUBJECT = re.compile(rf"(subject|subj|sub|patient|pat|pt|participant|person)s?{_ID}|pid|mrn")
_REGION = re.compile(rf"(region|label|class|structure|roi|tissue)s?{_ID}")
# The likeliest first.
_CASE = (
    re.compile(rf"cases?{_ID}"),
    re.compile(rf"(scan|image|img|file|exam|sample|brats\d*)s?(path)?{_ID}"),
    re.compile("id|name|identifier"),
    _SUBJECT,
    re.compile("label"),
)
_UNNAMED = ("", "unnamed:_0")
_BRATS_REGIONS = {"wt", "tc", "et", "netc", "snfh", "rc"}
_NO_REGION = re.compile(r"\d*\.\d.*|(.*_)?(loss|diff|difference|rank|threshold)", re.IGNORECASE)
_MONAI_CLASS = re.compile(r"class\d+")


@dataclass(frozen=True)
class MetricColumn:
    name: str
    metric: str
    percent: bool
    region: str = ""
    """Empty unless the title names it."""


def with_case_column(names: Sequence[str], path: Path) -> list[str]:
    """A row of titles, with `case` for the one above the ids. Any other row stays as it is."""
    if "case" in names or not any(_holds_scores(name, path) for name in names):
        return list(names)
    places = [i for kind in _CASE for i, name in enumerate(names) if kind.fullmatch(squashed(name))]
    places += [0] * (names[0] in _UNNAMED)
    return ["case" if [place] == places[:1] else name for place, name in enumerate(names)]


def _holds_scores(name: str, path: Path) -> bool:
    with suppress(InputError):
        return bool(metric_of(name) or _of_region(name, name) or _of_monai(name, path))
    return True


def subject_column(table: Table) -> str:
    """Of several, the one with the fewest people, which claims the least. Empty if none."""
    filled = [
        name
        for name in table.header
        if _SUBJECT.fullmatch(squashed(name)) and any(row[name] for row in table.rows)
    ]
    if "subject" in filled:
        return "subject"
    return min(filled, key=lambda name: len({r[name] or r["case"] for r in table.rows}), default="")


def region_column(table: Table) -> str:
    """A column such as `Label` holds regions only where cases repeat. Empty if none does."""
    if "region" in table.header:
        return "region"
    if len({row["case"] for row in table.rows}) == len(table.rows):
        return ""
    return next((name for name in table.header if _REGION.fullmatch(squashed(name))), "")


def metric_columns(table: Table) -> list[MetricColumn]:
    """Those titled by a metric alone or, failing that, those that every region has."""
    try:
        found = [MetricColumn(name, *held) for name in table.header if (held := metric_of(name))]
        found = found or _regional_columns(table)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from error
    if not found:
        raise InputError(
            f"{table.path} has no metric among its columns ({listing(table.header)}). Name them "
            f"as: {', '.join(METRICS)}; or as dice_WT, with the same metrics for each region."
        )
    first: dict[tuple[str, str], MetricColumn] = {}
    for column in found:
        if (other := first.setdefault((column.metric, column.region), column)) is not column:
            raise InputError(
                f"{table.path}: the columns '{other.name}' and '{column.name}' both hold "
                f"{column.metric}. Remove one."
            )
    return found


def _regional_columns(table: Table) -> list[MetricColumn]:
    read = (_of_region(n, table.titles[n]) or _of_monai(n, table.path) for n in table.header)
    found = [column for column in read if column]
    regions = {column.region for column in found}
    return [c for c in found if {o.region for o in found if o.metric == c.metric} == regions]


def _of_region(name: str, title: str) -> MetricColumn | None:
    """`LesionWise_Dice_WT`, `ET Dice (%)` or `Dice (core)`."""
    bare, unit = without_unit("_".join(title.split()))
    words = re.findall(r"[^\s_()\[\]/:-]+", bare)
    for size in range(len(words) - 1, 0, -1):
        for metric, rest in ((words[:size], words[size:]), (words[-size:], words[:-size])):
            if not (known := known_metric("_".join(metric))):
                continue
            region = "_".join(rest)
            if is_summary(region) or _NO_REGION.fullmatch(region):
                return None
            held = metric_of(f"{known}_({unit.casefold()})" if unit else known)
            region = region.upper() if region.casefold() in _BRATS_REGIONS else region
            return held and MetricColumn(name, *held, region)
    return None


def _of_monai(name: str, path: Path) -> MetricColumn | None:
    """MONAI names the metric in the file's name: `val_mean_dice_raw.csv`."""
    if not _MONAI_CLASS.fullmatch(name):
        return None
    words = re.split(r"[-_ .]", path.stem)
    spans = (words[i : i + n] for n in range(len(words), 0, -1) for i in range(len(words) - n + 1))
    metric = next(filter(None, (known_metric("_".join(span)) for span in spans)), None)
    if metric is None:
        raise InputError(
            "the columns are MONAI's classes, but the file's name has no metric. "
            "Name the file after it, as in dice_raw.csv or hd95_raw.csv."
        )
    return MetricColumn(name, metric, False, name)
