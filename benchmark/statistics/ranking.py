"""The three ranking schemes, and how far a ranking holds when the subjects are resampled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...errors import unknown_choice
from ..metrics.catalog import CONVENTIONS
from ..results.means import ALPHA, FEWEST_FOR_INTERVAL
from .matrix import ScoreMatrix, direction
from .pairs import all_differences, holm_matrix, p_across_seeds
from .signed_rank import Floats, resampled_z_scores, signed_ranks, without_noise, z_scores

Task = tuple[ScoreMatrix, str]
"""One metric in one region."""
Scheme = Callable[[Sequence[Task], Floats], Floats]
"""From tasks and counts (subjects × resamples) to scores (entries × resamples), lowest best."""

# A pair this many standard errors apart is won by the same entry in every resample.
_BEYOND_DOUBT_Z = 8

RESAMPLES = 1000

# Ranking by wins repeats every test in every resample, so a huge board gets fewer resamples.
_MOST_RESAMPLED_DIFFERENCES = 400_000_000
_FEWEST_RESAMPLES = 200
_DRAWS_OF_SEEDS = 50


def official_metrics(convention: str | None, scored: Sequence[str]) -> list[str]:
    """The metrics on which a convention's challenge ranks, if they were all scored."""
    own = CONVENTIONS[convention].rank_by if convention in CONVENTIONS else ()
    return list(own) if set(own) <= set(scored) else []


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
        z[p_across_seeds(matrix, metric) / 2 > ALPHA] = 0
        np.add.at(wins, first, z >= threshold)
        np.add.at(wins, second, z <= -threshold)
    return -wins / (len(tasks) * max(n_entries - 1, 1))


SCORERS: dict[str, Scheme] = {
    "rank-then-mean": rank_then_mean,
    "mean-then-rank": mean_then_rank,
    "significant-wins": significant_wins,
}
SCHEMES = tuple(SCORERS)


@dataclass(frozen=True)
class Place:
    entry: str
    rank: int
    score: float
    """The mean rank, the metric's mean or the share of rivals beaten, by scheme."""
    tied_with: list[str]
    """The entries from which it is not significantly different, by a corrected paired test."""
    rank_low: int | None = None
    rank_high: int | None = None
    median_rank: float | None = None
    frequencies: tuple[float, ...] = ()
    """The share of resamples in which it came first, second and so on."""


@dataclass(frozen=True)
class Ranking:
    scheme: str
    metrics: list[str]
    regions: list[str]
    places: list[Place]
    resamples: int
    kendall_tau: float | None
    """The median over resamples of τ-b against this ranking: 1 if it never changes."""


def rank(
    matrices: Sequence[ScoreMatrix],
    metrics: Sequence[str],
    scheme: str = SCHEMES[0],
    *,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> Ranking:
    """Rank the entries over some regions and metrics, and again on resampled subjects."""
    if scheme not in SCORERS:
        raise unknown_choice("ranking scheme", scheme, SCHEMES)
    tasks = [(matrix, metric) for matrix in matrices for metric in metrics]
    names, n_subjects = matrices[0].names, matrices[0].n_subjects
    scores, ranks = (found[:, 0] for found in _ranked(tasks, scheme, np.ones((n_subjects, 1))))
    resamples = _affordable(resamples, tasks, scheme)
    redrawn = None
    if resamples:
        chances = np.full(n_subjects, 1 / n_subjects)
        random = np.random.default_rng(seed)
        counts = random.multinomial(n_subjects, chances, resamples).T.astype(float)
        batches = np.array_split(counts, _DRAWS_OF_SEEDS if matrices[0].seeds else 1, axis=1)
        redrawn = np.hstack([_ranked(_retrained(tasks, random), scheme, b)[1] for b in batches])
    units = matrices[0].by_subject(metrics[0]) if len(tasks) == 1 else subject_ranks(tasks)
    across_seeds = len(tasks) * np.min([p_across_seeds(*task) for task in tasks], axis=0)
    alike = holm_matrix(units, across_seeds) > ALPHA
    order = sorted(range(len(names)), key=lambda entry: (ranks[entry], names[entry]))
    places = [
        Place(
            names[entry],
            int(ranks[entry]),
            abs(float(scores[entry])),
            [names[other] for other in order if other != entry and alike[entry, other]],
            **({} if redrawn is None else _spread(redrawn[entry], len(names))),
        )
        for entry in order
    ]
    tau = None if redrawn is None else _median_tau(ranks, redrawn)
    return Ranking(scheme, list(metrics), [p.region for p in matrices], places, resamples, tau)


def _ranked(tasks: Sequence[Task], scheme: str, counts: Floats) -> tuple[Floats, NDArray[np.intp]]:
    scores = SCORERS[scheme](tasks, counts)
    # Equal wins mean that no test separates two entries, and one failure does not change that.
    behind = None if scheme == "significant-wins" else failures(tasks, counts)
    return scores, competition_ranks(scores, behind)


def _retrained(tasks: Sequence[Task], random: np.random.Generator) -> Sequence[Task]:
    """With each pooled entry's seeds resampled, alike in every task.

    One seed fewer is drawn than there are, which gives their mean its full variance.
    """
    matrix, metric = tasks[0]
    if not matrix.seeds:
        return tasks
    draws = [random.integers(len(own), size=max(len(own) - 1, 1)) for own in matrix.seeds[metric]]
    return [(matrix.with_seeds_redrawn(draws), metric) for matrix, metric in tasks]


def _affordable(resamples: int, tasks: Sequence[Task], scheme: str) -> int:
    matrix = tasks[0][0]
    if matrix.n_subjects < FEWEST_FOR_INTERVAL:
        return 0
    if scheme != "significant-wins":
        return resamples
    differences = max(len(tasks) * math.comb(len(matrix.names), 2) * matrix.n_subjects, 1)
    return min(resamples, max(_MOST_RESAMPLED_DIFFERENCES // differences, _FEWEST_RESAMPLES))


def _spread(ranks: NDArray[np.intp], n_entries: int) -> dict[str, Any]:
    return {
        "rank_low": int(np.quantile(ranks, ALPHA / 2, method="lower")),
        "rank_high": int(np.quantile(ranks, 1 - ALPHA / 2, method="higher")),
        "median_rank": float(np.median(ranks)),
        "frequencies": tuple((np.bincount(ranks - 1, minlength=n_entries) / len(ranks)).tolist()),
    }


def kendall_taus(ranks: NDArray[Any], others: NDArray[Any]) -> Floats:
    """τ-b of one ranking against each column of `others`, but for those in which all tie."""
    first, second = np.triu_indices(len(ranks), 1)
    own, other = np.sign(ranks[first] - ranks[second]), np.sign(others[first] - others[second])
    untied = np.count_nonzero(own) * np.count_nonzero(other, axis=0)
    taus: Floats = (own @ other)[untied > 0] / np.sqrt(untied[untied > 0])
    return taus


def _median_tau(ranks: NDArray[Any], redrawn: NDArray[Any]) -> float | None:
    taus = kendall_taus(ranks, redrawn)
    return float(np.median(taus)) if len(taus) else None
