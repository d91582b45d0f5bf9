"""The three ranking schemes. Each scores every entry in every resample of the subjects."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..results.means import ALPHA
from .matrix import ScoreMatrix, direction
from .pairs import all_differences
from .signed_rank import Floats, resampled_z_scores, signed_ranks, without_noise, z_scores

Task = tuple[ScoreMatrix, str]
"""One metric in one region."""
Scheme = Callable[[Sequence[Task], Floats], Floats]
"""From tasks and counts (subjects × resamples) to scores (entries × resamples), lowest best."""

# A pair this many standard errors apart is won by the same entry in every resample.
_BEYOND_DOUBT_Z = 8


def competition_ranks(losses: Floats, behind: NDArray[Any] | None = None) -> NDArray[np.intp]:
    """Ranks down each column, lowest first, as 1, 2, 2, 4. More of `behind` loses a tie."""
    losses = without_noise(losses, np.abs(losses).max(axis=0))
    ranks = np.ones(losses.shape, np.intp)
    for row, rival in enumerate(losses):
        ahead = rival < losses
        if behind is not None:
            ahead |= (rival == losses) & (behind[row] < behind)
        ranks += ahead
    return ranks


def _case_ranks(matrix: ScoreMatrix, metric: str) -> NDArray[np.intp]:
    losses = -direction(metric) * matrix.values[metric]
    last = matrix.failed
    if matrix.convention == "isles15" and "dice" in matrix.values:
        last = last | ((matrix.values["dice"] == 0) & (matrix.status != "both-empty"))
    return competition_ranks(np.where(last, losses.max(axis=0), losses), last)


def subject_ranks(tasks: Sequence[Task]) -> Floats:
    """Entries × subjects: the rank on each case, averaged over tasks and a subject's scans."""
    ranks = [matrix.subject_means(_case_ranks(matrix, metric)) for matrix, metric in tasks]
    return np.asarray(np.mean(ranks, axis=0))


def failures(tasks: Sequence[Task], counts: Floats) -> Floats:
    failed = np.mean([matrix.subject_means(matrix.failed) for matrix, _ in tasks], axis=0)
    return without_noise(failed @ counts, len(counts))


def rank_then_mean(tasks: Sequence[Task], counts: Floats) -> Floats:
    return subject_ranks(tasks) @ counts / len(counts)


def mean_then_rank(tasks: Sequence[Task], counts: Floats) -> Floats:
    """With several tasks, whose means have different units, the mean of their ranks."""
    means = [-direction(m) * matrix.by_subject(m) @ counts / len(counts) for matrix, m in tasks]
    if len(tasks) == 1:
        return means[0]
    behind = failures(tasks, counts)
    return np.asarray(np.mean([competition_ranks(mean, behind) for mean in means], axis=0))


def significant_wins(tasks: Sequence[Task], counts: Floats) -> Floats:
    """Minus the share of rivals beaten in one-sided Wilcoxon tests, as challengeR tests them."""
    n_entries = len(tasks[0][0].names)
    first, second = np.triu_indices(n_entries, 1)
    threshold = ndtri(1 - ALPHA)
    wins = np.zeros((n_entries, counts.shape[1]))
    for matrix, metric in tasks:
        differences = all_differences(direction(metric) * matrix.by_subject(metric))
        observed = z_scores(signed_ranks(differences), continuity=True)
        z = np.tile(observed[:, None], counts.shape[1])
        if (counts != 1).any():
            close = np.abs(observed) < _BEYOND_DOUBT_Z
            z[close] = resampled_z_scores(differences[close], counts)
        np.add.at(wins, first, z >= threshold)
        np.add.at(wins, second, z <= -threshold)
    return -wins / (len(tasks) * max(n_entries - 1, 1))


SCORERS: dict[str, Scheme] = {
    "rank-then-mean": rank_then_mean,
    "mean-then-rank": mean_then_rank,
    "significant-wins": significant_wins,
}
