"""A ranking, with how far it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import unknown_choice
from ..results.means import ALPHA, FEWEST_FOR_INTERVAL
from .matrix import ScoreMatrix
from .pairs import holm_matrix
from .schemes import SCORERS, Task, competition_ranks, failures, subject_ranks
from .signed_rank import Floats

SCHEMES = tuple(SCORERS)
RESAMPLES = 1000

# Ranking by wins repeats every test in every resample, so a huge board gets fewer resamples.
_MOST_RESAMPLED_DIFFERENCES = 400_000_000
_FEWEST_RESAMPLES = 200


@dataclass(frozen=True)
class Place:
    entry: str
    rank: int
    score: float
    """The mean rank, the metric's mean or the share of rivals beaten, by scheme."""
    tied_with: list[str]
    """The entries that a corrected paired test cannot tell it from."""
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
        counts = np.random.default_rng(seed).multinomial(n_subjects, chances, resamples)
        redrawn = _ranked(tasks, scheme, counts.T.astype(float))[1]
    units = matrices[0].by_subject(metrics[0]) if len(tasks) == 1 else subject_ranks(tasks)
    alike = holm_matrix(units) > ALPHA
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
    own, theirs = np.sign(ranks[first] - ranks[second]), np.sign(others[first] - others[second])
    untied = np.count_nonzero(own) * np.count_nonzero(theirs, axis=0)
    taus: Floats = (own @ theirs)[untied > 0] / np.sqrt(untied[untied > 0])
    return taus


def _median_tau(ranks: NDArray[Any], redrawn: NDArray[Any]) -> float | None:
    taus = kendall_taus(ranks, redrawn)
    return float(np.median(taus)) if len(taus) else None
