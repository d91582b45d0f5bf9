"""The one summariser, behind `score`, `compare`, `gate` and the board. It needs no pandas."""

from collections.abc import Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from ..scores import FAILED_STATUSES
from .intervals import Values, score_interval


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
