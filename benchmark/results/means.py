"""The one summariser, behind `score`, `compare`, `gate` and the board. It needs no pandas.

Its 95% intervals are t intervals at every size: a percentile bootstrap covers only 84% at five
units.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from ..metrics.catalog import METRICS
from .rows import FAILED_STATUSES

ALPHA = 0.05
FEWEST_FOR_INTERVAL = 5

Interval = tuple[float, float]
Values = Sequence[float] | NDArray[Any]


def mean_interval(values: Values) -> Interval | None:
    """The t interval of the mean, or None where there are too few units to give one."""
    count = len(values)
    if count < FEWEST_FOR_INTERVAL:
        return None
    from scipy.special import stdtrit

    units = np.asarray(values, dtype=float)
    reach = stdtrit(count - 1, 1 - ALPHA / 2) * units.std(ddof=1) / math.sqrt(count)
    return float(units.mean() - reach), float(units.mean() + reach)


def score_interval(values: Values, metric: str) -> Interval | None:
    """The interval of a metric's mean, cut to the values that the metric can take."""
    interval = mean_interval(values)
    return interval and within_range(interval, metric)


def within_range(interval: Interval, metric: str) -> Interval:
    return max(interval[0], 0.0), min(interval[1], math.inf if METRICS[metric].unit else 1.0)


def median_interval(values: Values) -> Interval | None:
    """Two order statistics that cover the median whatever the distribution; None below six."""
    from scipy.special import bdtr

    count = len(values)
    depth = int(np.searchsorted(bdtr(np.arange(count // 2), count, 0.5), ALPHA / 2, side="right"))
    if depth == 0:
        return None
    ordered = np.sort(values)
    return float(ordered[depth - 1]), float(ordered[-depth])


class Estimate(TypedDict):
    mean: float
    median: float
    ci_low: float | None
    ci_high: float | None


def is_absent(statuses: Sequence[str], reference_ml: Iterable[float]) -> bool:
    """Whether no mask has the region. A case that failed does not make it present."""
    return "both-empty" in statuses and all(
        status == "both-empty" or (status in FAILED_STATUSES and not volume > 0)
        for status, volume in zip(statuses, reference_ml, strict=True)
    )


def subject_numbers(subjects: Sequence[str]) -> NDArray[np.intp]:
    """For each case, its subject's place among the sorted subjects."""
    return np.unique(subjects, return_inverse=True)[1]


def subject_means(numbers: NDArray[np.intp], per_case: Values) -> NDArray[Any]:
    """A subject's scans count as one unit."""
    means: NDArray[Any] = np.bincount(numbers, per_case) / np.bincount(numbers)
    return means


def estimate(per_subject: NDArray[Any], metric: str) -> Estimate:
    low, high = score_interval(per_subject, metric) or (None, None)
    mean, median = float(per_subject.mean()), float(np.median(per_subject))
    return {"mean": mean, "median": median, "ci_low": low, "ci_high": high}
