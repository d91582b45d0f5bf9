"""The permutation, t, rank-sum, Kruskal–Wallis and McNemar tests, and Holm's correction."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtr, stdtr

from .signed_rank import SMALLEST_P, Floats, without_noise

PERMUTATIONS = 9999
_EXACT_PERMUTATION = 24
_PERMUTATIONS_AT_ONCE = 1111
_RELATIVE_NOISE = 1e-10
# Up to this many subjects, the χ² approximation can be far out.
_MOST_SHUFFLED = 60


def permutation_p(differences: Floats, seed: int = 0) -> Floats:
    """Two-sided sign-flip test of each row's mean: exact when small, else seeded. Never 0."""
    observed = np.abs(differences.sum(axis=1)) - _RELATIVE_NOISE * np.abs(differences).sum(axis=1)
    exact = np.count_nonzero(differences, axis=1) <= _EXACT_PERMUTATION
    p = np.ones(len(differences))
    for row in np.flatnonzero(exact & (observed > 0)):
        p[row] = _exact_permutation_p(differences[row], observed[row])
    if not exact.all():
        p[~exact] = _sampled_permutation_p(differences[~exact], observed[~exact], seed)
    return p


def _signed_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums - value, sums + value])
    return sums


def _exact_permutation_p(differences: Floats, observed: float) -> float:
    # Each half's sums are listed apart and matched by bisection: 2 × 2^(n/2) sums, not 2^n.
    changed = differences[differences != 0]
    left, right = _signed_sums(changed[::2]), np.sort(_signed_sums(changed[1::2]))
    reaching = (len(right) - np.searchsorted(right, observed - left)).sum()
    return min(1.0, 2 * float(reaching) / 2.0 ** len(changed))


def _sampled_permutation_p(differences: Floats, observed: Floats, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    reaching = np.ones(len(differences))  # the observed signs are one of the permutations
    for _ in range(PERMUTATIONS // _PERMUTATIONS_AT_ONCE):
        shape = (_PERMUTATIONS_AT_ONCE, differences.shape[1])
        signs = 2.0 * random.integers(0, 2, shape, dtype=np.int8) - 1
        reaching += (np.abs(signs @ differences.T) >= observed).sum(axis=0)
    return reaching / (PERMUTATIONS + 1)


def standardised_mean(differences: Floats) -> float | None:
    """Cohen's d_z: mean over standard deviation. None if all are the same, and not 0."""
    if not differences.any():
        return 0.0
    if np.ptp(differences) == 0:
        return None
    return float(differences.mean() / differences.std(ddof=1))


def paired_t_p(differences: Floats) -> float | None:
    """Two-sided paired t test. None where the differences have no spread to judge by."""
    effect, count = standardised_mean(differences), len(differences)
    if effect is None:
        return None
    if effect == 0:
        return 1.0
    return max(2 * float(stdtr(count - 1, -abs(effect) * math.sqrt(count))), SMALLEST_P)


def rank_sum(a: Floats, b: Floats) -> tuple[float, float]:
    """The two-sided Mann–Whitney p of two unpaired groups, and the rank-biserial correlation."""
    from scipy.stats import PermutationMethod, mannwhitneyu

    pooled = np.concatenate([a, b])
    pooled = without_noise(pooled, float(np.abs(pooled).max()))
    distinct = len(np.unique(pooled))
    if distinct == 1:
        return 1.0, 0.0
    # With ties SciPy turns to the normal approximation, which is far out in tiny groups.
    countable = distinct < len(pooled) and math.comb(len(pooled), len(a)) <= PERMUTATIONS
    method = PermutationMethod(PERMUTATIONS) if countable and min(len(a), len(b)) > 1 else "auto"
    result = mannwhitneyu(pooled[: len(a)], pooled[len(a) :], method=method)
    p = max(float(result.pvalue), 1 / math.comb(len(pooled), len(a)), SMALLEST_P)
    return p, 2 * float(result.statistic) / (len(a) * len(b)) - 1


def kruskal_wallis_p(groups: Sequence[Floats], seed: int = 0) -> Floats:
    """Whether unpaired groups differ, for each row. Each group is rows × its subjects."""
    from scipy.stats import kruskal, permutation_test, rankdata

    pooled = np.hstack(groups)
    pooled = without_noise(pooled, np.abs(pooled).max(axis=1, keepdims=True))
    p, varied = np.ones(len(pooled)), np.ptp(pooled, axis=1) > 0
    if not varied.any():
        return p
    ends = np.cumsum([group.shape[1] for group in groups])[:-1]
    ranks = np.split(rankdata(pooled[varied], axis=1), ends, axis=1)

    def unevenness(*parts: Floats, axis: int) -> Floats:
        return np.asarray(sum(part.sum(axis) ** 2 / part.shape[axis] for part in parts))

    if pooled.shape[1] > _MOST_SHUFFLED:
        p[varied] = kruskal(*ranks, axis=1).pvalue
    else:
        p[varied] = permutation_test(
            ranks, unevenness, alternative="greater", axis=1, batch=100, rng=seed
        ).pvalue
    return np.maximum(p, SMALLEST_P)


def mcnemar_p(worse: int, better: int) -> float:
    """Exact one-sided McNemar test: the chance of so few changes for the better."""
    return max(float(bdtr(better, worse + better, 0.5)), SMALLEST_P) if worse else 1.0


def holm(p: Floats) -> Floats:
    """Holm's step-down correction."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return adjusted
