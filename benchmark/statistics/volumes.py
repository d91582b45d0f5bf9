"""How well predicted volumes agree with the references'."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtri

from ..results.means import ALPHA, FEWEST_FOR_INTERVAL, subject_means, subject_numbers
from .matrix import Mask, ScoreMatrix
from .signed_rank import Floats

_LIMITS_Z = 1.96


@dataclass(frozen=True)
class VolumeAgreement:
    """Differences are prediction − reference. Limits and the ICC need five subjects."""

    entry: str
    region: str
    n_cases: int
    n_subjects: int
    n_left_out: int
    """Cases that failed, and so have no volume."""
    bias_ml: float
    lower_limit_ml: float | None = None
    upper_limit_ml: float | None = None
    icc: float | None = None
    icc_low: float | None = None
    icc_high: float | None = None


def measured(matrix: ScoreMatrix, entry: int) -> Mask:
    """The cases that have both volumes."""
    both = matrix.cases["reference_ml"].to_numpy(float) + matrix.prediction_ml[entry]
    return np.asarray(~matrix.failed[entry] & np.isfinite(both))


def volume_agreements(matrix: ScoreMatrix) -> list[VolumeAgreement]:
    """For each entry whose scores give volumes."""
    return [
        _agreement(matrix, entry, known)
        for entry in range(len(matrix.names))
        if (known := measured(matrix, entry)).any()
    ]


def _agreement(matrix: ScoreMatrix, entry: int, known: Mask) -> VolumeAgreement:
    reference = matrix.cases["reference_ml"].to_numpy(float)[known]
    predicted = matrix.prediction_ml[entry, known]
    subjects = subject_numbers(matrix.cases["subject"][known].tolist())
    differences, n_subjects = predicted - reference, int(subjects.max()) + 1
    means = subject_means(subjects, differences)
    bias = float(means.mean())
    counts = matrix.names[entry], matrix.region, len(predicted), n_subjects, int((~known).sum())
    if n_subjects < FEWEST_FOR_INTERVAL:
        return VolumeAgreement(*counts, bias)
    # Bland and Altman (1999), section 5.3: the limits are for one scan, not a subject's mean.
    repeats = len(differences) - n_subjects
    within = ((differences - means[subjects]) ** 2).sum() / repeats if repeats else 0.0
    variance = means.var(ddof=1) + (1 - np.mean(1 / np.bincount(subjects))) * within
    reach = _LIMITS_Z * math.sqrt(variance)
    icc = intraclass_correlation(np.column_stack([reference, predicted]), n_subjects)
    return VolumeAgreement(*counts, bias, bias - reach, bias + reach, *icc or ())


def intraclass_correlation(
    ratings: Floats, n_subjects: int | None = None
) -> tuple[float, float, float] | None:
    """ICC(A,1) of scans × raters, with its 95% interval: McGraw and Wong (1996), tables 4 and 7.

    The interval has the degrees of freedom of `n_subjects`, since their scans are not independent.
    """
    scans, k = ratings.shape
    by_scan, by_rater = ratings.mean(axis=1, keepdims=True), ratings.mean(axis=0)
    if np.ptp(by_scan) == 0:
        return None
    rows, columns = k * by_scan.var(ddof=1), scans * by_rater.var(ddof=1)
    residuals = ratings - by_scan - by_rater + ratings.mean()
    error = (residuals**2).sum() / ((scans - 1) * (k - 1))
    icc = float((rows - error) / (rows + (k - 1) * error + k * (columns - error) / scans))
    if math.isclose(icc, 1, abs_tol=1e-12):
        return 1.0, 1.0, 1.0
    n = n_subjects or scans
    columns = max(error + (columns - error) * n / scans, 0.0)
    a = k * max(icc, 0) / (n * (1 - icc))
    b = 1 + a * (n - 1)
    freedom = (a * columns + b * error) ** 2 / (
        (a * columns) ** 2 / (k - 1) + (b * error) ** 2 / ((n - 1) * (k - 1))
    )
    lower, upper = fdtri(n - 1, freedom, 1 - ALPHA / 2), fdtri(freedom, n - 1, 1 - ALPHA / 2)
    rest = k * columns + (k * n - k - n) * error
    low = n * (rows - lower * error) / (lower * rest + n * rows)
    high = n * (upper * rows - error) / (rest + n * upper * rows)
    return icc, max(float(low), -1.0), float(high)
