"""Choosing where to cut a probability map."""

import numpy as np

from ....datasets.images.volume import Array


def dice_by_threshold(probabilities: Array, truth: Array, thresholds: Array) -> Array:
    """The Dice of `probabilities > t` for each of the rising thresholds. Both empty counts as 1.

    With the probabilities themselves as the truth, this is the Dice that they expect.
    """
    bins = np.searchsorted(thresholds, probabilities)
    chosen, found = (
        np.bincount(bins, weights, len(thresholds) + 1)[::-1].cumsum()[::-1]
        for weights in (None, truth)
    )
    total = chosen[1:] + found[0]
    return np.where(total > 0, 2 * found[1:] / np.maximum(total, 1e-12), 1)
