"""How far the candidate fell below the baseline, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from ..results.means import ALPHA, FEWEST_FOR_INTERVAL
from ..statistics.signed_rank import SMALLEST_P, Floats, paired_differences, without_noise


@dataclass(frozen=True)
class Drop:
    """Baseline minus candidate, on scores for which more is better."""

    n_subjects: int
    mean: float
    unchanged: bool
    low: float | None = None
    high: float | None = None
    p: float | None = None
    """One-sided, against no drop at all. None, like the interval, with too few subjects."""


def measure_drop(candidate: Floats, baseline: Floats) -> Drop:
    """A paired t test on two arrays of seeds × subjects, widened by the noise between seeds."""
    drops = paired_differences(baseline.mean(axis=0), candidate.mean(axis=0))
    count = len(drops)
    mean = float(without_noise(drops.mean(keepdims=True), float(np.abs(baseline).max()) or 1)[0])
    if count < FEWEST_FOR_INTERVAL:
        return Drop(count, mean, not drops.any())
    if not drops.any():
        return Drop(count, 0.0, True, 0.0, 0.0, 1.0)
    parts = [(float(drops.var(ddof=1)) / count, count - 1), *_seed_noise(candidate, baseline)]
    variance = sum(part for part, _ in parts)
    if variance == 0:
        return Drop(count, mean, False, mean, mean, SMALLEST_P if mean > 0 else 1.0)
    # Satterthwaite's degrees of freedom for a sum of variances.
    freedom = 1 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
    error = math.sqrt(variance)
    reach = float(stdtrit(freedom, 1 - ALPHA / 2)) * error
    p = max(float(stdtr(freedom, -mean / error)), SMALLEST_P)
    return Drop(count, mean, False, mean - reach, mean + reach, p)


def _seed_noise(*sides: Floats) -> list[tuple[float, int]]:
    """The variance that luck in training adds to the mean drop, and its degrees of freedom.

    A seed shifts all subjects at once, which their paired differences cannot reveal. The
    shift's variance is pooled over both sides, so a side with one seed borrows the other's.
    """
    degrees = sum(len(side) - 1 for side in sides)
    if degrees == 0:
        return []
    count = sides[0].shape[1]
    centred = np.concatenate([side - side.mean(axis=0) for side in sides])
    shifts = centred.mean(axis=1, keepdims=True)
    # The scatter of single subjects moves a seed's mean too, but is already counted.
    scatter = ((centred - shifts) ** 2).sum() / (count - 1) / count
    between = max(float((shifts**2).sum() - scatter) / degrees, 0.0)
    return [(between * sum(1 / len(side) for side in sides), degrees)]
