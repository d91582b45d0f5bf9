"""The gate's answer: every rule's outcome, and the cases to look at first."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...errors import listing
from ..results.wording import counted, short_html
from ..statistics.compare import entry_notes, frame_of
from ..statistics.entries import remarks_of
from ..statistics.matrix import direction, failed_anywhere
from ..statistics.signed_rank import paired_differences
from . import rules
from .lineup import Lineup
from .policy import Policy

_MOST_CASES_SHOWN = 5
_GRAVEST_FIRST = ("fail", "inconclusive", "warning", "pass", "skipped")


@dataclass(frozen=True)
class WorseCase:
    case: str
    region: str
    metric: str
    baseline: float
    candidate: float
    difference: float


@dataclass(frozen=True, repr=False)
class GateResult:
    """What `gate` returns. Differences are candidate − baseline, in the metric's unit.

    Attributes:
        verdict: `pass`, `fail`, or `inconclusive` if a drop is neither shown nor ruled out.
        rules: Each rule's outcome, for each metric, region and group of cases.
        worst_cases: For each metric, the five cases that dropped most.
        candidate: The names of the candidate's seeds.
        baseline: The names of the baseline's seeds.
        strict: Whether `inconclusive` blocks.
        notes: What limits the verdict.
        remarks: The caveats that came with the scores.

    Examples:
        >>> import pandas as pd
        >>> from lesionbench import gate
        >>> old = pd.DataFrame({"case": ["a", "b", "c"], "dice": [0.66, 0.75, 0.62]})
        >>> result = gate(old.assign(dice=[0.64, 0.76, 0.62]), against=old, strict=True)
        >>> result.verdict, result.blocks
        ('inconclusive', True)
        >>> result.to_frame()["rule"].tolist()
        ['complete', 'overall', 'missed']
    """

    verdict: Literal["pass", "fail", "inconclusive"]
    rules: list[rules.Outcome]
    worst_cases: list[WorseCase]
    candidate: list[str]
    baseline: list[str]
    strict: bool
    notes: list[str]
    remarks: list[str] = field(default_factory=list)

    @property
    def blocks(self) -> bool:
        """Whether `bench gate` would exit with 1."""
        return self.verdict == "fail" or (self.strict and self.verdict == "inconclusive")

    def __repr__(self) -> str:
        remarks = f"; {counted(len(self.remarks), 'remark')}" if self.remarks else ""
        return f"GateResult({self.verdict}: {matchup(self)}{remarks})"

    def _repr_html_(self) -> str:
        ordered = gravest_first(self)
        frame = frame_of(rules.Outcome, ordered)[["rule", "region", "group", "verdict", "message"]]
        title = f"{self.verdict.upper()}: {matchup(self)}"
        return short_html(title, frame, [*self.remarks, *self.notes])

    def to_frame(self) -> pd.DataFrame:
        """A row for each outcome in `rules`, with its verdict, message, difference and p."""
        return frame_of(rules.Outcome, self.rules)

    def document(self) -> dict[str, Any]:
        """The result as `bench gate --json` prints it."""
        return asdict(self)


def judge(
    lineup: Lineup, policy: Policy, *, strict: bool = False, more: Sequence[rules.Outcome] = ()
) -> GateResult:
    outcomes = [
        *rules.complete(lineup, policy),
        *rules.overall(lineup, policy, strict=strict),
        *rules.groups(lineup, policy),
        *rules.missed(lineup, policy),
        *more,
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


def gravest_first(result: GateResult) -> list[rules.Outcome]:
    """The order in which people are shown the outcomes."""
    return sorted(result.rules, key=lambda outcome: _GRAVEST_FIRST.index(outcome.verdict))


def matchup(result: GateResult) -> str:
    strict = " (strict)" if result.strict else ""
    return f"{listing(result.candidate)} against {listing(result.baseline)}{strict}"
