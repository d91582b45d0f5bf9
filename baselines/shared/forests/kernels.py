"""The compiled loops. Import this module where it is used, because numba is slow to load."""

import numpy as np

from ....datasets.images.volume import Array
from ..compiled import compiled

_VOXELS_PER_PASS = 512


@compiled
def add_leaves(
    columns: Array, roots: Array, nodes: Array, thresholds: Array, leaves: Array, totals: Array
) -> None:
    """Drop each voxel of columns (F, N) down each tree, and add its leaf to totals (K, N)."""
    count = columns.shape[1]
    # Neighbouring voxels take the same path, so a short run of them stays in the cache.
    for first in range(0, count, _VOXELS_PER_PASS):
        for root in roots:
            for number in range(first, min(first + _VOXELS_PER_PASS, count)):
                # Unsigned indices spare the test for a negative one.
                voxel, node = np.uint64(number), np.uint64(root)
                while nodes[node, 0] >= 0:
                    if columns[np.uint64(nodes[node, 0]), voxel] <= thresholds[node]:
                        node = np.uint64(nodes[node, 1])
                    else:
                        node = np.uint64(nodes[node, 2])
                leaf = np.uint64(nodes[node, 1])
                for row in range(len(totals)):
                    totals[row, voxel] += leaves[leaf, row]


@compiled
def box_differences(sums: Array, places: Array, corners: Array, weights: Array) -> Array:
    """(F, N): for each feature, a weighted sum of the integral image at 16 offsets."""
    values = np.empty((len(corners), len(places)), np.float32)
    for feature in range(len(corners)):
        for voxel in range(len(places)):
            total = 0.0
            for corner in range(16):
                index = np.uint64(places[voxel] + corners[feature, corner])
                total += weights[feature, corner] * sums[index]
            values[feature, voxel] = total
    return values


@compiled
def slide_histogram(
    levels: Array,
    starts: Array,
    window: Array,
    front: Array,
    back: Array,
    ranks: Array,
    gains: Array,
    results: Array,
) -> None:
    """Keep the histogram of a window as it slides along each line of the flat image `levels`.

    `results` (lines, length, statistics) gets the level at each of `ranks`, and then for each row
    of `gains` the sum over levels of f(count), where gains[row, n] is f(n + 1) − f(n).
    """
    for line, start in enumerate(starts):
        counts = np.zeros(256, np.int32)
        for offset in window:
            counts[levels[start + offset]] += 1
        sums = np.zeros(len(gains))
        for row in range(len(gains)):
            for count in counts[counts > 0]:
                sums[row] += gains[row, :count].sum()
        found, below = np.zeros(len(ranks), np.int64), np.zeros(len(ranks), np.int64)
        for place in range(results.shape[1]):
            if place:
                _advance(levels, start + place, front, back, counts, gains, sums, found, below)
            for index, rank in enumerate(ranks):
                while below[index] > rank:
                    found[index] -= 1
                    below[index] -= counts[found[index]]
                while below[index] + counts[found[index]] <= rank:
                    below[index] += counts[found[index]]
                    found[index] += 1
                results[line, place, index] = found[index]
            for row in range(len(sums)):
                results[line, place, len(ranks) + row] = sums[row]


@compiled
def _advance(
    levels: Array,
    centre: int,
    front: Array,
    back: Array,
    counts: Array,
    gains: Array,
    sums: Array,
    found: Array,
    below: Array,
) -> None:
    for run in range(len(front)):
        old, new = levels[np.uint64(centre + back[run])], levels[np.uint64(centre + front[run])]
        if old != new:
            counts[old] -= 1
            for row in range(len(sums)):
                sums[row] += gains[row, counts[new]] - gains[row, counts[old]]
            counts[new] += 1
            for index in range(len(found)):
                below[index] += int(new < found[index]) - int(old < found[index])
