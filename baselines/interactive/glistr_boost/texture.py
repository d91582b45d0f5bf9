"""Grey-level co-occurrence in a 5 × 5 axial window. Importing this loads numba."""

import numpy as np

from ....datasets.images.volume import Array
from ...shared.compiled import compiled

_LEVELS = 64
_HALF = 2
# With their opposites, the eight directions at a radius of 2.
_STEPS = ((0, 2), (2, 0), (2, 2), (2, -2))


def cooccurrence(image: Array, places: Array, low: float, high: float) -> Array:
    """(5, n) at places (n, 3): energy, entropy, dissimilarity and two inverse differences."""
    scaled = np.clip((image - low) * (_LEVELS / max(high - low, 1e-6)), 0, _LEVELS - 1)
    levels = np.pad(scaled.astype(np.uint8), [(_HALF, _HALF), (_HALF, _HALF), (0, 0)], "edge")
    side = range(2 * _HALF + 1)
    pairs = np.array(
        [
            (x, y, x + dx, y + dy)
            for dx, dy in _STEPS
            for x in side
            for y in side
            if x + dx in side and y + dy in side
        ]
    )
    return _statistics(levels, np.ascontiguousarray(places), pairs)


@compiled
def _statistics(levels: Array, places: Array, pairs: Array) -> Array:
    results = np.zeros((5, len(places)), np.float32)
    counts = np.zeros((_LEVELS, _LEVELS), np.int32)
    found = np.zeros((len(pairs), 2), np.int64)
    total = 2 * len(pairs)
    surprise = -np.log2(np.maximum(np.arange(total + 1), 1) / total)
    for number in range(len(places)):
        x, y, z = places[number]
        for pair in range(len(pairs)):
            one = levels[x + pairs[pair, 0], y + pairs[pair, 1], z]
            other = levels[x + pairs[pair, 2], y + pairs[pair, 3], z]
            found[pair, 0], found[pair, 1] = one, other
            counts[one, other] += 1
            counts[other, one] += 1
        # A sum over the matrix's cells, weighted by their shares, is a mean over the pairs.
        for pair in range(len(pairs)):
            count, gap = (
                counts[found[pair, 0], found[pair, 1]],
                abs(found[pair, 0] - found[pair, 1]),
            )
            results[0, number] += count / total
            results[1, number] += surprise[count]
            results[2, number] += gap
            results[3, number] += 1 / (1 + gap)
            results[4, number] += 1 / (1 + gap * gap)
        for pair in range(len(pairs)):
            counts[found[pair, 0], found[pair, 1]] = counts[found[pair, 1], found[pair, 0]] = 0
    return results / np.float32(len(pairs))
