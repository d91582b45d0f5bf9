"""How many subjects a difference needs, and what difference the present ones can detect."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtri, stdtrit

from ...errors import InputError
from ..metrics.catalog import METRICS
from ..results.means import ALPHA, FEWEST_FOR_INTERVAL
from .matrix import ScoreMatrix
from .pairs import all_differences, subjects_needed
from .seeds import StandardError, Variance
from .signed_rank import Floats

POWER = 0.8

# The signed-rank test's efficiency against the t test, on normal differences.
_EFFICIENCY = 3 / math.pi
_MOST_SUBJECTS = 10**7


@dataclass(frozen=True)
class SampleSize:
    """For the test that decides a pair's finding, to have a power of 80%."""

    a: str
    b: str
    metric: str
    region: str
    difference: float
    alpha: float
    """Two-sided, and shared among the pairs."""
    n_subjects: int
    standard_deviation: float | None = None
    """Of the subjects' differences."""
    subjects_needed: int | None = None
    needed_low: int | None = None
    needed_high: int | None = None
    """At the ends of the standard deviation's 95% interval."""
    detectable_difference: float | None = None
    note: str = ""


def power(
    difference: float, spread: float, subjects: float, alpha: float, noise: Sequence[Variance] = ()
) -> float:
    """Of the two-sided paired t test, for differences whose standard deviation is `spread`."""
    from scipy.stats import nct

    error = StandardError.of_parts([(spread**2 / subjects, subjects - 1), *noise])
    critical, shift = stdtrit(error.freedom, 1 - alpha / 2), difference / error.value
    return float(nct.sf([critical, critical], error.freedom, [shift, -shift]).sum())


def sample_sizes(matrix: ScoreMatrix, metric: str, difference: float) -> list[SampleSize]:
    unit = METRICS[metric].unit
    if not 0 < difference < (math.inf if unit else 1):
        wanted = f"a number of {unit} above 0" if unit else "a fraction between 0 and 1, as 0.02"
        raise InputError(
            f"--detect is {difference:g}, as a difference in {metric}. Give {wanted}, or name "
            "another metric first."
        )
    if not (pairs := list(combinations(range(len(matrix.names)), 2))):
        raise InputError("--detect plans from how two entries differ. Give a second one.")
    return [
        SampleSize(
            a=matrix.names[pair[0]],
            b=matrix.names[pair[1]],
            metric=metric,
            region=matrix.region,
            difference=difference,
            alpha=ALPHA / len(pairs),
            n_subjects=matrix.n_subjects,
            **_planned(units, matrix.noise_between(metric, *pair), difference, len(pairs)),
        )
        for pair, units in zip(pairs, all_differences(matrix.by_subject(metric)), strict=True)
    ]


def _planned(
    units: Floats, noise: Sequence[Variance], difference: float, n_pairs: int
) -> dict[str, Any]:
    from scipy.optimize import brentq

    count, alpha, fewest = len(units), ALPHA / n_pairs, subjects_needed(n_pairs)
    if count < FEWEST_FOR_INTERVAL:
        return {"note": f"it takes {FEWEST_FOR_INTERVAL} subjects to judge the spread"}
    if np.ptp(units) == 0:
        return {"note": "the differences have no spread to plan from"}
    spread = float(units.std(ddof=1))

    def shortfall(difference: float, spread: float, subjects: int) -> float:
        # The exact test cannot use all of its α, which costs about one subject more.
        return POWER - power(difference, spread, subjects * _EFFICIENCY - 1, alpha, noise)

    def needed(spread: float) -> int | None:
        sizes = range(fewest, _MOST_SUBJECTS)
        place = bisect_left(sizes, True, key=lambda size: shortfall(difference, spread, size) <= 0)
        return sizes[place] if place < len(sizes) else None

    low, high = spread * np.sqrt((count - 1) / chdtri(count - 1, [ALPHA / 2, 1 - ALPHA / 2]))
    plan: dict[str, Any] = {"standard_deviation": spread, "subjects_needed": needed(spread)}
    if plan["subjects_needed"]:
        plan |= {"needed_low": needed(low), "needed_high": needed(high)}
    elif any(variance for variance, _ in noise):
        plan["note"] = "no number of subjects will do: train more seeds"
    else:
        plan["note"] = f"it takes more than {_MOST_SUBJECTS:,} subjects"
    if count >= fewest:
        enough = spread
        while shortfall(enough, spread, count) > 0:
            enough *= 2
        plan["detectable_difference"] = brentq(shortfall, 0, enough, (spread, count))
    return plan
