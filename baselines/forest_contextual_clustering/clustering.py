"""Contextual clustering: a voxel's score and the count of its lesion neighbours decide together."""

import numpy as np

from ...datasets.images.volume import Array

# Probabilities are counted in thousandths, so that the rule is a small table.
_LEVELS = 1000
_CUT_OFF_LEVEL = 600
_LEAST_CUT_OFF_SCORE = 0.1
_MOST_SWEEPS = 100
_FEWEST_DISTINCT_LEVELS = 3


def contextual_clusters(probability: Array, neighbour_weight: float = 1 / 6) -> Array:
    """Two runs. The second measures the scores against what the first one left as healthy."""
    levels = np.ceil(np.minimum(probability, 1) * _LEVELS - 1e-3).astype(np.int16)
    first = _clusters(levels, levels, neighbour_weight)
    return _clusters(levels, levels[~first], neighbour_weight)


def _normal_scores(positive: Array) -> Array:
    """Each level's score under the gamma distribution that fits these levels."""
    from scipy.special import gammaincc, ndtri
    from scipy.stats import gamma

    shape, _, scale = gamma.fit(positive, floc=0)
    # From the upper tail: the CDF rounds to 1 there, and every lesion voxel would tie.
    tail = gammaincc(shape, np.arange(_LEVELS + 1) / scale)
    return np.asarray(-ndtri(np.clip(tail, 1e-300, 1 - 1e-6)))


def _clusters(levels: Array, background: Array, neighbour_weight: float) -> Array:
    lesion = earlier = levels > _CUT_OFF_LEVEL
    positive = background[background > 0]
    if np.count_nonzero(np.bincount(positive)) < _FEWEST_DISTINCT_LEVELS:
        return lesion
    scores = _normal_scores(positive.astype(float))
    cut_off = max(scores[_CUT_OFF_LEVEL], _LEAST_CUT_OFF_SCORE)
    support = cut_off * neighbour_weight * (np.arange(27) - 13)
    neighbours_needed = (scores[:, None] + support <= cut_off).sum(axis=1, dtype=np.int8)[levels]
    for _ in range(_MOST_SWEEPS):
        updated = _lesion_neighbours(lesion) >= neighbours_needed
        # Updating all voxels at once may end in two states that alternate.
        if np.array_equal(updated, lesion) or np.array_equal(updated, earlier):
            break
        earlier, lesion = lesion, updated
    return lesion


def _lesion_neighbours(lesion: Array) -> Array:
    counts = np.pad(lesion, 1).view(np.int8)
    counts = counts[:-2] + counts[1:-1] + counts[2:]
    counts = counts[:, :-2] + counts[:, 1:-1] + counts[:, 2:]
    return np.asarray(counts[..., :-2] + counts[..., 1:-1] + counts[..., 2:] - lesion)
