"""Each entry's scores, summarised over subjects."""

from dataclasses import dataclass

from ..results.means import estimate
from .matrix import ScoreMatrix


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
            **estimate(units, metric),
        )
        for name, units, failed in rows
    ]
