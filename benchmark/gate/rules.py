"""The gate's rules, each of which gives one or more outcomes, and the test that they share."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ...errors import listing
from ..metrics.catalog import METRICS
from ..results.means import FEWEST_FOR_INTERVAL
from ..results.wording import counted, estimate_text, p_text
from ..statistics.groups import case_groups
from ..statistics.matrix import Mask, ScoreMatrix, direction, failed_anywhere
from ..statistics.seeds import StandardError, seed_noise
from ..statistics.signed_rank import Floats, paired_differences, without_noise
from ..statistics.significance import mcnemar_p
from .lineup import Lineup
from .policy import Policy, usual_margin

Verdict = Literal["pass", "fail", "inconclusive", "warning", "skipped"]

# Finding no drop is a pass only if the data rule out a gross one, of this many margins.
_GROSS_MARGINS = 5
# Below this many subjects the spread is too uncertain for that: the margin itself must hold.
FEW_SUBJECTS = 10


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
    error = StandardError.of(drops, seed_noise(candidate, baseline))
    return Drop(count, mean, False, *error.interval(mean), error.p_above_zero(mean))


@dataclass(frozen=True, kw_only=True)
class Outcome:
    rule: Literal["complete", "overall", "groups", "missed", "shifts"]
    verdict: Verdict
    message: str
    metric: str | None = None
    region: str | None = None
    group: str | None = None
    n_subjects: int | None = None
    mean_difference: float | None = None
    """Candidate minus baseline."""
    ci_low: float | None = None
    ci_high: float | None = None
    p: float | None = None
    alpha: float | None = None
    margin: float | None = None
    cases: list[str] = field(default_factory=list)


def _named(matrix: ScoreMatrix, members: Mask) -> list[str]:
    return [str(case) for case in matrix.cases["case"][members]]


def _increase(lineup: Lineup, events: Mask) -> Floats:
    """For each case, the share of the candidate's seeds with the event, less the baseline's."""
    candidate, baseline = lineup.split(events)
    return without_noise(candidate.mean(axis=0) - baseline.mean(axis=0), 1.0)


def complete(lineup: Lineup, policy: Policy) -> Iterator[Outcome]:
    failed = failed_anywhere(lineup.matrices)
    new = sorted({*_named(lineup.matrices[0], _increase(lineup, failed) > 0), *lineup.lacking})
    old = _named(lineup.matrices[0], lineup.split(failed)[0].sum(axis=0) > 0)
    verdict: Verdict = "pass"
    message = "Every case has a usable mask."
    if new:
        verdict = "fail" if policy.complete else "warning"
        message = f"{counted(len(new), 'case')} missing, invalid or crashed: {listing(new)}."
    elif old:
        verdict = "warning"
        message = f"{counted(len(old), 'case')} failed, as in the baseline: {listing(old)}."
    yield Outcome(rule="complete", verdict=verdict, message=message, cases=new or old)


def _unit(metric: str) -> str:
    return f" {METRICS[metric].unit}".rstrip()


def _tested(
    lineup: Lineup, matrix: ScoreMatrix, metric: str, alpha: float, margin: float
) -> tuple[Outcome, Drop]:
    """A fail if the drop is both significant and beyond the margin, else a pass."""
    sign = direction(metric)
    drop = measure_drop(*lineup.split(sign * matrix.by_subject(metric)))
    ends = sorted(-sign * end + 0.0 for end in (drop.low, drop.high) if end is not None)
    low, high = (ends[0], ends[1]) if ends else (None, None)
    difference = -sign * drop.mean + 0.0
    unit = _unit(metric)
    message = (
        f"{METRICS[metric].label} changed by {estimate_text(difference, low, high, signed=True)}"
        f"{unit} over {counted(drop.n_subjects, 'subject')}."
    )
    worse = drop.p is not None and drop.p <= alpha and drop.mean > margin
    if worse:
        message += (
            f" The drop is significant (p {p_text(drop.p)}, α {alpha:.2g}) "
            f"and over the margin of {margin:g}{unit}."
        )
    outcome = Outcome(
        rule="overall",
        verdict="fail" if worse else "pass",
        message=f"{METRICS[metric].label} is unchanged." if drop.unchanged else message,
        metric=metric,
        region=matrix.region,
        n_subjects=drop.n_subjects,
        mean_difference=difference,
        ci_low=low,
        ci_high=high,
        p=drop.p,
        alpha=alpha,
        margin=margin,
    )
    return outcome, drop


def _remarked(outcome: Outcome, verdict: Verdict, remark: str) -> Outcome:
    return replace(outcome, verdict=verdict, message=f"{outcome.message} {remark}")


def _gross(metric: str, margin: float) -> float:
    return _GROSS_MARGINS * max(margin, usual_margin(metric))


def overall(lineup: Lineup, policy: Policy, *, strict: bool) -> Iterator[Outcome]:
    alpha = policy.overall / (len(lineup.matrices) * len(policy.metrics))
    for matrix in lineup.matrices:
        if matrix.absent:
            message = "Absent from every reference and prediction."
            yield Outcome(rule="overall", verdict="skipped", message=message, region=matrix.region)
            continue
        for metric, margins in policy.metrics.items():
            outcome, drop = _tested(lineup, matrix, metric, alpha, margins.margin)
            few = drop.n_subjects < FEW_SUBJECTS
            limit = margins.margin if few else _gross(metric, margins.margin)
            limit = margins.strict_margin if strict else limit
            amount = f"{limit:g}{_unit(metric)}"
            if outcome.verdict == "fail" or drop.unchanged:
                yield outcome
            elif drop.high is None:
                needed = f"The test needs {FEWEST_FOR_INTERVAL} subjects."
                yield _remarked(outcome, "inconclusive", needed)
            elif drop.high > limit:
                doubt = f"A drop of more than {amount} cannot be ruled out."
                yield _remarked(outcome, "inconclusive", doubt)
            else:
                yield _remarked(outcome, "pass", f"It is not worse by more than {amount}.")


def groups(lineup: Lineup, policy: Policy) -> Iterator[Outcome]:
    if policy.groups is None:
        return
    present = [matrix for matrix in lineup.matrices if not matrix.absent]
    parts = [(g, matrix.select(g.members)) for matrix in present for g in case_groups(matrix)]
    testable = sum(part.n_subjects >= FEWEST_FOR_INTERVAL for _, part in parts)
    alpha = policy.groups / (max(testable, 1) * len(policy.metrics))
    for group, part in parts:
        for metric, margins in policy.metrics.items():
            outcome, drop = _tested(lineup, part, metric, alpha, margins.margin)
            label = group.label if group.by in ("tertile", "size") else f"{group.by} {group.label}"
            outcome = replace(outcome, rule="groups", group=label)
            gross = drop.mean > _gross(metric, margins.margin)
            if drop.p is None and not drop.unchanged:
                yield _remarked(outcome, "warning" if gross else "skipped", "Too few to test.")
            elif gross and outcome.verdict == "pass":
                yield _remarked(outcome, "warning", "A large drop, but not a significant one.")
            else:
                yield outcome


def _missed_cases(matrix: ScoreMatrix) -> Mask:
    """Entries × cases: there is a lesion, and the mask does not touch it."""
    missed = matrix.failed | (matrix.status == "empty-prediction")
    for metric in {"dice", "jaccard", "recall"} & set(matrix.metrics):
        missed = missed | (matrix.values[metric] == 0)
    no_lesion = np.isin(matrix.status, ["both-empty", "empty-reference"]).any(axis=0)
    return np.asarray(missed & ~no_lesion & (matrix.cases["reference_ml"].to_numpy() != 0))


def missed(lineup: Lineup, policy: Policy) -> Iterator[Outcome]:
    if policy.missed is None:
        return
    alpha = policy.missed / len(lineup.matrices)
    for matrix in lineup.matrices:
        increase = _increase(lineup, _missed_cases(matrix))
        by_subject = without_noise(matrix.subject_means(increase[None])[0], 1.0)
        p = mcnemar_p(int((by_subject > 0).sum()), int((by_subject < 0).sum()))
        lost = _named(matrix, increase > 0)
        message = "No case is newly missed."
        if lost:
            message = (
                f"{counted(len(lost), 'case')} newly missed altogether and "
                f"{(increase < 0).sum()} newly found (p {p_text(p)}, α {alpha:.2g}): "
                f"{listing(lost)}."
            )
        yield Outcome(
            rule="missed",
            verdict="fail" if p <= alpha else "warning" if lost else "pass",
            message=message,
            region=matrix.region,
            n_subjects=matrix.n_subjects,
            p=p,
            alpha=alpha,
            cases=lost,
        )
