"""The rows of a table of scores that others wrote: which are cases, and whose."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from statistics import fmean

from ....datasets.images.volume_io import split_extension
from ....datasets.masks.names import (
    without_channel,
    without_modality,
    without_prefix,
    without_suffixes,
)
from .titles import known_metric

_CENTRES = {
    "mean", "means", "average", "averages", "avg", "median", "total", "overall", "summary",
    "std", "stddev", "stdev", "mittelwert", "durchschnitt", "moyenne", "promedio", "gesamt",
    "среднее", "итого", "平均", "平均值", "均值",
}  # fmt: skip
_STATISTICS = _CENTRES | {
    "all", "sd", "se", "sem", "deviation", "error", "var", "variance", "min", "minimum", "max",
    "maximum", "sum", "count", "range", "iqr", "ci", "media", "aggregate", "pooled", "totals",
}  # fmt: skip
_FILLERS = {
    "standard", "st", "dev", "grand", "of", "over", "and", "case", "cases", "subjects",
    "patients", "scans", "score", "scores", "value", "lower", "upper", "low", "high", "macro",
}  # fmt: skip
_COUNT = re.compile(r"\bn ?= ?\d+|\b\d+ (cases|subjects|patients|scans)")
_QUANTILE = re.compile(
    r"[\d.]*(st|nd|rd|th)?[ _]?(quantile|percentile|quartile)[ _]?[\d.]*|\d+(\.\d+)? ?%"
)
_WORD = re.compile(r"[^\W_]+")
_FEWEST_AVERAGED = 3
_VISIT = re.compile(r"(sub-[a-z\d]+)_ses-.+|(brats-[a-z-]+-\d{5})-\d{3}", re.IGNORECASE)


def is_summary(label: str) -> bool:
    """`Mean Dice`, `mean ± std` and `ALL` are summaries. `ALL_001` and `sub-01_avg` are not."""
    text = _COUNT.sub(" count ", _QUANTILE.sub(" range ", label.casefold().replace("s.d", "sd")))
    words = _WORD.findall(text)
    if _STATISTICS.isdisjoint(words):
        return False
    if all(word in _STATISTICS or word in _FILLERS or known_metric(word) for word in words):
        return True
    return not _CENTRES.isdisjoint(words) and (" " in label or not re.search(r"\d", label))


def summary_labels(labels: Sequence[str]) -> set[str]:
    found = {label for label in set(labels) if is_summary(label)}
    # These could be ids, so they count only in the company of other summaries.
    if found and not any(label.casefold() == "q2" for label in labels):
        found |= {label for label in labels if label.casefold() in {"q1", "q3", "n"}}
    return found


def ends_in_mean(labels: Sequence[str], columns: Sequence[Sequence[str]]) -> bool:
    """Whether the last row, the only one whose label has no digit, is the mean of the others."""
    numbered = [bool(re.search(r"\d", label)) for label in labels]
    if len(labels) <= _FEWEST_AVERAGED or numbered[-1] or not all(numbered[:-1]):
        return False
    with suppress(ValueError):
        cells = [[cell.replace(",", ".").rstrip("% ") for cell in column] for column in columns]
        return any(len(set(column)) > 2 for column in cells) and all(
            abs(fmean(map(float, above)) - float(last))
            <= max(10.0 ** -len(last.partition(".")[2]), 1e-6)
            for *above, last in cells
        )
    return False


def id_forms(typed: str) -> Iterator[str]:
    """What a case may be called whose file is `typed`, from the longest name to the shortest."""
    yield typed
    path = PurePosixPath(typed.replace("\\", "/"))
    stems = without_suffixes(split_extension(path.name)[0])
    yield from stems
    yield without_prefix(without_modality(without_channel(stems[-1])))
    yield path.parent.name


def ids_of_files(typed: Collection[str]) -> dict[str, str]:
    """If all are names of image files: the shortest ids that still tell them apart."""
    if not all(split_extension(name)[1] for name in typed):
        return {}
    forms = [list(id_forms(name)) for name in typed]
    shortest, without_mask_words, stem, folder = -2, -3, 1, -1
    for choice in (shortest, without_mask_words, stem, folder):
        ids = [own[choice] for own in forms]
        if all(ids) and len(set(ids)) == len(ids):
            return dict(zip(typed, ids, strict=True))
    return {}


def subject_in(case: str) -> str:
    """The person in a BIDS or BraTS id. Any other id stands for a person of its own."""
    found = _VISIT.fullmatch(case)
    return (found[1] or found[2]) if found else case
