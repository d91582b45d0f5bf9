"""Which training cases would teach a scan best, judged from its whole-brain statistics."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....datasets.images.volume import Array

_BINS = 256
_LEAST_LEAF = 2
_TESTS_PER_NODE = 30
_MOST_DEPTH = 12


def describe(intensities: Array) -> Array:
    """Sixteen statistics for each channel of a brain's voxels (C, N)."""
    return np.array([list(_statistics(values.astype(float))) for values in intensities]).ravel()


def _statistics(values: Array) -> Iterator[float | Array]:
    centred, spread = values - values.mean(), values.std()
    squares = (centred / (spread or 1)) ** 2
    shares = np.histogram(values, _BINS)[0] / len(values)
    shares = shares[shares > 0]
    yield from (values.min(), values.max(), np.ptp(values), values.mean(), spread**2, values.sum())
    yield from (np.median(values), spread, np.abs(centred).mean(), np.sqrt(np.mean(values**2)))
    yield from (shares @ shares, -shares @ np.log2(shares), np.sum(values**2))
    yield from (np.mean(squares**2), np.mean(squares * centred) / (spread or 1), len(values))


@dataclass(frozen=True, eq=False)
class SimilarityForest:
    """A neighbourhood approximation forest. Its splits keep together cases that teach each other.

    A leaf is stored as a box: the range `low` < x <= `high` of each statistic that leads to it.
    """

    low: Array
    high: Array
    members: Array
    """(leaves, cases): the training cases in each leaf of every tree."""
    merit: Array
    """Each case's mean Dice as a teacher, which breaks ties."""

    @classmethod
    def fit(cls, descriptors: Array, dice: Array, trees: int, random: np.random.Generator) -> Self:
        """`dice[a, b]` is the Dice on case b of a classifier trained on case a alone."""
        distances = 1 - (dice + dice.T) / 2
        np.fill_diagonal(distances, 0)
        unbounded = np.full(descriptors.shape[1], np.inf, np.float32)
        waiting = [(-unbounded, unbounded, np.ones(len(dice), bool), 0)] * trees
        leaves = []
        while waiting:
            low, high, members, depth = waiting.pop()
            test = _best_test(descriptors[members], distances[np.ix_(members, members)], random)
            if test is None or depth == _MOST_DEPTH:
                leaves.append((low, high, members))
                continue
            statistic, threshold = test
            below, above = high.copy(), low.copy()
            below[statistic] = above[statistic] = threshold
            passes = descriptors[:, statistic] > threshold
            waiting.append((low, below, members & ~passes, depth + 1))
            waiting.append((above, high, members & passes, depth + 1))
        low, high, members = map(np.array, zip(*leaves, strict=True))
        return cls(low, high, members, dice.sum(axis=1) - dice.diagonal())

    def rank(self, descriptor: Array) -> Array:
        """The training cases, with those first that most often share a leaf with the scan."""
        reached = ((self.low < descriptor) & (descriptor <= self.high)).all(axis=1)
        return np.lexsort((-self.merit, -self.members[reached].sum(axis=0)))


def _best_test(
    descriptors: Array, distances: Array, random: np.random.Generator
) -> tuple[int, float] | None:
    """Of some random tests, the one that most lowers the mean distance within the two sides."""
    count = len(descriptors)
    statistics = random.integers(descriptors.shape[1], size=_TESTS_PER_NODE)
    values = descriptors[:, statistics]
    thresholds = random.uniform(values.min(axis=0), values.max(axis=0)).astype(np.float32)
    sides = np.array([values <= thresholds, values > thresholds], float)
    sizes = sides.sum(axis=1)
    weighted = ((distances @ sides) * sides).sum(axis=1) / np.maximum(sizes - 1, 1)
    after = np.where(sizes.min(axis=0) >= _LEAST_LEAF, weighted.sum(axis=0), np.inf)
    best = after.argmin()
    if after[best] >= distances.sum() / max(count - 1, 1):
        return None
    return int(statistics[best]), float(thresholds[best])
