"""The gate's answer: every rule's outcome, and the cases to look at first."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from ...errors import listing
from ..results.wording import counted
from ..statistics.compare import entry_notes
from ..statistics.entries import remarks_of
from ..statistics.matrix import direction, failed_anywhere
from ..statistics.signed_rank import paired_differences
from . import rules
from .lineup import Lineup
from .policy import Policy

_MOST_CASES_SHOWN = 5


@dataclass(frozen=True)
class WorseCase:
    case: str
    region: str
    metric: str
    baseline: float
    candidate: float
    difference: float


@dataclass(frozen=True)
class GateResult:
    verdict: Literal["pass", "fail", "inconclusive"]
    rules: list[rules.Outcome]
    worst_cases: list[WorseCase]
    candidate: list[str]
    baseline: list[str]
    strict: bool
    notes: list[str]
    remarks: list[str] = field(default_factory=list)
    """The caveats that came with the candidate's or the baseline's scores."""

    @property
    def blocks(self) -> bool:
        return self.verdict == "fail" or (self.strict and self.verdict == "inconclusive")

    def document(self) -> dict[str, Any]:
        return asdict(self)


def judge(lineup: Lineup, policy: Policy, *, strict: bool = False) -> GateResult:
    outcomes = [
        *rules.complete(lineup, policy),
        *rules.overall(lineup, policy, strict=strict),
        *rules.groups(lineup, policy),
        *rules.missed(lineup, policy),
    ]
    found = {outcome.verdict for outcome in outcomes}
    return GateResult(
        "fail" if "fail" in found else "inconclusive" if "inconclusive" in found else "pass",
        outcomes,
        [case for metric in policy.metrics for case in _worst_cases(lineup, metric)],
        [entry.name for entry in lineup.candidates],
        [entry.name for entry in lineup.baselines],
        strict,
        [*_notes(lineup), *entry_notes(lineup.entries, lineup.matrices)],
        remarks_of(lineup.entries),
    )


def _worst_cases(lineup: Lineup, metric: str) -> list[WorseCase]:
    worse = []
    for matrix in lineup.matrices:
        now, before = (seeds.mean(axis=0) for seeds in lineup.split(matrix.values[metric]))
        changes = paired_differences(now, before)
        for case in np.flatnonzero(direction(metric) * changes < 0):
            values = (float(column[case]) for column in (before, now, changes))
            worse.append(WorseCase(matrix.cases["case"][case], matrix.region, metric, *values))
    return sorted(worse, key=lambda case: -abs(case.difference))[:_MOST_CASES_SHOWN]


def _notes(lineup: Lineup) -> Iterator[str]:
    subjects = lineup.matrices[0].n_subjects
    if subjects < rules.FEW_SUBJECTS:
        yield (
            f"{counted(subjects, 'subject')} {'is' if subjects == 1 else 'are'} too few for most "
            "claims: only a large and consistent change can show."
        )
    now, before = (seeds.any(axis=0) for seeds in lineup.split(failed_anywhere(lineup.matrices)))
    if gained := lineup.matrices[0].cases["case"][before & ~now].tolist():
        yield (
            f"The baseline has no usable mask for {listing(gained)}. "
            "The candidate's gain there can hide a drop elsewhere."
        )
    known = set(lineup.baselines[0].scores["case"])
    if extra := {case for entry in lineup.candidates for case in entry.scores["case"]} - known:
        yield f"Not in the baseline, so not judged: {counted(len(extra), 'case')} of the candidate."
    runs = [entry.run for entry in lineup.entries if entry.run]
    trained = [run for run in runs if any(stage.name == "fit" for stage in run.record.stages)]
    if len(lineup.candidates) == len(lineup.baselines) == 1 and len({r.path for r in trained}) == 2:
        yield (
            "The candidate and the baseline were each trained once, so luck in training counts as "
            "a change. If training is random, give several seeds of each."
        )
