"""Each entry's scores, summarised over subjects."""

from dataclasses import dataclass

from ..results.means import estimate
from .panel import Panel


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


def describe(panel: Panel, metric: str) -> list[EntrySummary]:
    rows = zip(panel.names, panel.by_subject(metric), panel.failed, strict=True)
    return [
        EntrySummary(
            entry=name,
            metric=metric,
            region=panel.region,
            n_cases=panel.n_cases,
            n_subjects=panel.n_subjects,
            n_failed=int(failed.sum()),
            **estimate(units, metric),
        )
        for name, units, failed in rows
    ]
