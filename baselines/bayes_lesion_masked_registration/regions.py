"""Regions of lost signal, and the Bayes rule that tells a lesion from misalignment and atrophy."""

from dataclasses import dataclass

import numpy as np

from ...datasets.images.volume import Array

_LEAST_BANDWIDTH_MM = 1.0
_MOST_SAMPLES = 4000


@dataclass(frozen=True, eq=False)
class Regions:
    numbers: Array
    """Per voxel, 0 or the region's number from 1."""
    features: Array
    """Per region, the depth of its deepest voxel and the location map there: (R, 2)."""

    def mostly_in(self, mask: Array) -> Array:
        return np.asarray(np.bincount(self.numbers.ravel(), mask.ravel() - 0.5)[1:] >= 0)

    def mask_of(self, kept: Array) -> Array:
        return np.asarray(np.append(False, kept)[self.numbers])


def find_regions(candidates: Array, location: Array, spacing_mm: float) -> Regions:
    from scipy.ndimage import distance_transform_edt, label

    numbers = label(candidates, np.ones((3, 3, 3)))[0]
    depths, own = distance_transform_edt(candidates, spacing_mm)[candidates], numbers[candidates]
    deepest = np.lexsort((depths, own))[np.cumsum(np.bincount(own)[1:]) - 1]
    return Regions(numbers, np.column_stack([depths[deepest], location[candidates][deepest]]))


def _log_density(features: Array, samples: Array, cases: int) -> Array:
    """A Gaussian kernel density with Scott's bandwidth along each feature."""
    from scipy.spatial.distance import cdist
    from scipy.special import logsumexp

    samples = samples[:: len(samples) // _MOST_SAMPLES + 1]
    # The location map cannot tell apart less than one training lesion.
    least = _LEAST_BANDWIDTH_MM, 1 / cases
    widths = np.maximum(samples.std(axis=0) * len(samples) ** (-1 / 6), least)
    squares = cdist(features / widths, samples / widths, "sqeuclidean")
    return np.asarray(logsumexp(-squares / 2, axis=1) - np.log(len(samples) * widths.prod()))


def are_lesions(features: Array, lesions: Array, others: Array, prior: float, cases: int) -> Array:
    """`lesions` and `others` are the features of the regions in so many training `cases`."""
    if not (len(features) and len(lesions) and len(others)):
        return np.full(len(features), len(lesions) > 0)
    odds = _log_density(features, lesions, cases) - _log_density(features, others, cases)
    return np.asarray(odds > np.log((1 - prior) / prior))
