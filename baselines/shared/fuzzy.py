"""Fuzzy clustering of scalar values."""

from collections.abc import Sequence

import numpy as np

from ...datasets.images.volume import Array

_BINS = 1024
_CONVERGED = 1e-4
_LEAST_DISTANCE = 1e-12


def memberships(distances: Array, exponent: float, counts: Array | float = 1) -> Array:
    """Shares along the first axis, in proportion to `counts × distances ** exponent` (below 0)."""
    distances = np.maximum(distances, _LEAST_DISTANCE)
    shares = counts * (distances / distances.min(axis=0)) ** exponent
    return np.asarray(shares / shares.sum(axis=0))


def fuzzy_c_means(
    values: Array, weights: Sequence[float], fuzziness: float = 2, rounds: int = 100
) -> tuple[Array, Array]:
    """K centres and the memberships (K, N) of N values, from centres evenly spaced upwards.

    A cluster's weight multiplies its squared distances, so a smaller weight enlarges it.
    A fuzziness of 1 is k-means.
    """

    def assign(points: Array, centres: Array) -> Array:
        distances = np.reshape(weights, (-1, 1)) * (points - centres[:, None]) ** 2
        if fuzziness == 1:
            return np.asarray(np.eye(len(centres))[distances.argmin(axis=0)].T)
        return memberships(distances, 1 / (1 - fuzziness))

    # The centres come from a fine histogram, so that a round costs the same for any N.
    counts, edges = np.histogram(values, _BINS)
    levels = (edges[:-1] + edges[1:]) / 2
    centres = np.linspace(edges[0], edges[-1], len(weights) + 2)[1:-1]
    for _ in range(rounds):
        pulls = counts * assign(levels, centres) ** fuzziness
        totals, before = pulls.sum(axis=1), centres
        centres = np.where(totals > 0, pulls @ levels / np.maximum(totals, 1e-300), before)
        if np.abs(centres - before).max() < _CONVERGED * np.ptp(edges):
            break
    return centres, assign(values, centres).astype(np.float32)
