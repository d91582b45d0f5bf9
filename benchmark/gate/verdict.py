"""The gate's answer: every rule's outcome, and the cases to look at first."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from ...errors import listing
from ..results.wording import counted
from ..statistics.compare import entry_notes
from ..statistics.entries import Source, remarks_of
from ..statistics.matrix import direction, failed_anywhere
from ..statistics.signed_rank import paired_differences
from . import rules
from .policy import Policy
from .sides import Sides, line_up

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
    """The caveats that came with either side's scores."""

    @property
    def blocks(self) -> bool:
        return self.verdict == "fail" or (self.strict and self.verdict == "inconclusive")

    def document(self) -> dict[str, Any]:
        return asdict(self)


def gate(
    candidate: Iterable[Source],
    baseline: Iterable[Source],
    policy: Policy | None = None,
    *,
    strict: bool = False,
) -> GateResult:
    """Judge a candidate against a baseline. Each side is one run, or one for each seed."""
    policy = policy or Policy()
    return judge(line_up(candidate, baseline, list(policy.metrics)), policy, strict=strict)


def judge(sides: Sides, policy: Policy, *, strict: bool = False) -> GateResult:
    outcomes = [
        *rules.complete(sides, policy),
        *rules.overall(sides, policy, strict=strict),
        *rules.groups(sides, policy),
        *rules.missed(sides, policy),
    ]
    found = {outcome.verdict for outcome in outcomes}
    entries = [*sides.candidates, *sides.baselines]
    return GateResult(
        "fail" if "fail" in found else "inconclusive" if "inconclusive" in found else "pass",
        outcomes,
        [case for metric in policy.metrics for case in _worst_cases(sides, metric)],
        [entry.name for entry in sides.candidates],
        [entry.name for entry in sides.baselines],
        strict,
        [*_notes(sides), *entry_notes(entries, sides.matrices)],
        remarks_of(entries),
    )


def _worst_cases(sides: Sides, metric: str) -> list[WorseCase]:
    worse = []
    for matrix in sides.matrices:
        now, before = (side.mean(axis=0) for side in sides.split(matrix.values[metric]))
        changes = paired_differences(now, before)
        for case in np.flatnonzero(direction(metric) * changes < 0):
            values = (float(column[case]) for column in (before, now, changes))
            worse.append(WorseCase(matrix.cases["case"][case], matrix.region, metric, *values))
    return sorted(worse, key=lambda case: -abs(case.difference))[:_MOST_CASES_SHOWN]


def _notes(sides: Sides) -> Iterator[str]:
    subjects = sides.matrices[0].n_subjects
    if subjects < rules.FEW_SUBJECTS:
        yield (
            f"{counted(subjects, 'subject')} {'is' if subjects == 1 else 'are'} too few for most "
            "claims: only a large and consistent change can show."
        )
    now, before = (side.any(axis=0) for side in sides.split(failed_anywhere(sides.matrices)))
    if gained := sides.matrices[0].cases["case"][before & ~now].tolist():
        yield (
            f"The baseline has no usable mask for {listing(gained)}. "
            "The candidate's gain there can hide a drop elsewhere."
        )
    known = set(sides.baselines[0].scores["case"])
    if extra := {case for entry in sides.candidates for case in entry.scores["case"]} - known:
        yield f"Not in the baseline, so not judged: {counted(len(extra), 'case')} of the candidate."
    runs = [entry.run for entry in (*sides.candidates, *sides.baselines) if entry.run]
    trained = [run for run in runs if any(stage.name == "fit" for stage in run.record.stages)]
    if len(sides.candidates) == len(sides.baselines) == 1 and len({r.path for r in trained}) == 2:
        yield (
            "Each side was trained once, so luck in training counts as a change. "
            "If training is random, give several seeds per side."
        )
