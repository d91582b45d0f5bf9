"""What is usual at each place of the template, and how far a scan departs from it."""

from collections.abc import Iterable

import numpy as np

from ....datasets.images.volume import Array
from .filters import gaussian

# The template's brain with room to spare, in mm, symmetric about the midline.
_HALF_BOX_MM = np.array([[84.0], [120], [96]])
_LEAST_SD = 0.1
# In voxels seen: a place that few brains reach falls back on mean 0 and SD 1.
_PRIOR_WEIGHT = 0.05


def _cells(places: Array, halves: Array) -> Array:
    return np.asarray(np.clip(places / _HALF_BOX_MM, -1, 1) * halves + halves)


def learn_norms(scans: Iterable[tuple[Array, Array]], spacing_mm: float, sigma_mm: float) -> Array:
    """Mean and SD maps (2, C, X, Y, Z), the same on the left and the right.

    Each scan gives the template places (3, N) and z-scored values (C, N) of its healthy voxels.
    """
    halves = np.ceil(_HALF_BOX_MM / spacing_mm).astype(int)
    shape = tuple(2 * halves.ravel() + 1)
    totals = np.zeros(())
    for places, values in scans:
        cells = np.ravel_multi_index(tuple(np.rint(_cells(places, halves)).astype(int)), shape)
        terms = (np.ones(len(cells)), *values, *np.square(values))
        totals = totals + np.array([np.bincount(cells, term, np.prod(shape)) for term in terms])
    totals = totals.reshape(-1, *shape)
    totals = gaussian(totals + totals[:, ::-1], (0, *[sigma_mm / spacing_mm] * 3))
    counts, (sums, squares) = totals[0] + _PRIOR_WEIGHT, np.split(totals[1:], 2)
    mean = sums / counts
    variance = (squares + _PRIOR_WEIGHT) / counts - mean**2
    return np.array([mean, np.sqrt(np.maximum(variance, _LEAST_SD**2))], np.float32)


def norms_at(norms: Array, places: Array) -> Array:
    """The mean and SD (2, C, N) at template places (3, N)."""
    from scipy.ndimage import map_coordinates

    cells = _cells(places, np.reshape(norms.shape[2:], (3, 1)) // 2)
    return np.array([[map_coordinates(each, cells, order=1) for each in maps] for maps in norms])


def deviation(norms: Array, places: Array, values: Array) -> Array:
    """(C, N): by how many SDs each value lies above the mean at its place."""
    mean, spread = norms_at(norms, places)
    return np.asarray((values - mean) / spread)
