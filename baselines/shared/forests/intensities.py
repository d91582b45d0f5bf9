"""Simple things to do with the intensities (C, N) of a brain's voxels."""

from itertools import combinations

import numpy as np

from ....datasets.images.volume import Array

_MOST_CLUSTERED = 20_000
_ROUNDS = 20


def differences(values: Array) -> list[Array]:
    """A block of one feature for each pair of channels."""
    return [(first - second)[None] for first, second in combinations(values, 2)]


def three_tissues(values: Array) -> Array:
    """The k-means cluster of each of one channel's values: 0, 1 or 2 from dark to bright."""
    some = values[:: 1 + len(values) // _MOST_CLUSTERED]
    dark, bright = np.percentile(some, [2, 90])
    centres = np.linspace(dark, bright, 3)
    for _ in range(_ROUNDS):
        borders = (centres[1:] + centres[:-1]) / 2
        clusters = np.searchsorted(borders, some)
        sizes = np.bincount(clusters, minlength=3)
        centres = np.divide(np.bincount(clusters, some, 3), sizes, out=centres, where=sizes > 0)
    return np.asarray(np.searchsorted(borders, values), np.uint8)
