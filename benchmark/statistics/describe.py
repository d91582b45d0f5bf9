"""Each entry's scores, summarised over subjects."""

from dataclasses import dataclass

from ..results.means import Estimate, estimate, within_range
from .matrix import ScoreMatrix
from .seeds import StandardError, Variance
from .signed_rank import Floats


@dataclass(frozen=True)
class EntrySummary:
    entry: str
    metric: str
    region: str
    n_cases: int
    n_subjects: int
    n_failed: int
    mean: float
    median: float
    ci_low: float | None
    ci_high: float | None


def describe(matrix: ScoreMatrix, metric: str) -> list[EntrySummary]:
    rows = zip(matrix.names, matrix.by_subject(metric), matrix.failed, strict=True)
    return [
        EntrySummary(
            entry=name,
            metric=metric,
            region=matrix.region,
            n_cases=matrix.n_cases,
            n_subjects=matrix.n_subjects,
            n_failed=int(failed.sum()),
            **_estimate(units, metric, matrix.noise_in(metric, entry)),
        )
        for entry, (name, units, failed) in enumerate(rows)
    ]


def _estimate(units: Floats, metric: str, noise: list[Variance]) -> Estimate:
    found = estimate(units, metric)
    if noise and found["ci_low"] is not None:
        wider = StandardError.of(units, noise).interval(found["mean"])
        found["ci_low"], found["ci_high"] = within_range(wider, metric)
    return found
