"""Filters on one volume, with sizes in voxels. Edges are continued with their nearest value.

A filter returns one volume or yields several. A size is one number, or one for each axis.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ....datasets.images.volume import Array

Size = int | tuple[int, ...]
Width = float | tuple[float, ...]

_PERCENTILE_LEVELS = 256
_LEAST_VARIANCE = 1e-6


def gaussian(image: Array, sigma: Width, truncate: float = 4.0) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(image, sigma, mode="nearest", truncate=truncate))


def gradient(image: Array) -> Iterator[Array]:
    """Central differences along each axis, and their magnitude."""
    slopes = [difference(image, axis) for axis in range(3)]
    yield from slopes
    yield np.sqrt(sum(slope**2 for slope in slopes))


def gradient_magnitude(image: Array, sigma: Width = 0) -> Array:
    *_, magnitude = gradient(gaussian(image, sigma))
    return magnitude


def difference(image: Array, axis: int, order: int = 1) -> Array:
    """The first or second central difference."""
    from scipy.ndimage import correlate1d

    weights = {1: (-0.5, 0, 0.5), 2: (1, -2, 1)}[order]
    return np.asarray(correlate1d(image, weights, axis, mode="nearest"))


def hessian(image: Array, sigma: Width) -> Iterator[Array]:
    """Second derivatives of the smoothed image: xx, xy, xz, yy, yz, zz."""
    smooth = gaussian(image, sigma)
    for first, second in combinations_with_replacement(range(3), 2):
        if first == second:
            yield difference(smooth, first, order=2)
        else:
            yield difference(difference(smooth, first), second)


def local_mean(image: Array, side: Size) -> Array:
    from scipy.ndimage import uniform_filter

    return np.asarray(uniform_filter(image, side, mode="nearest"))


def local_moments(image: Array, side: Size, count: int = 2) -> Iterator[Array]:
    """The first `count` of mean, variance, skewness and kurtosis in a box."""
    values = image.astype(float)
    mean, squares = local_mean(values, side), local_mean(values * values, side)
    variance = np.maximum(squares - mean * mean, 0)
    yield from (mean, variance)[:count]
    # A flat box has no shape: its higher moments are 0.
    spread = np.where(variance > _LEAST_VARIANCE, variance, np.inf)
    if count > 2:
        cubes = local_mean(values * values * values, side)
        yield (cubes - mean * (3 * variance + mean * mean)) / (spread * np.sqrt(spread))
    if count > 3:
        fourths = local_mean(np.square(values * values), side)
        yield (fourths - mean * (4 * cubes - mean * (6 * squares - 3 * mean * mean))) / spread**2


def local_extremes(image: Array, side: Size) -> Iterator[Array]:
    """The least and the greatest value in a box."""
    from scipy.ndimage import maximum_filter, minimum_filter

    yield minimum_filter(image, side, mode="nearest")
    yield maximum_filter(image, side, mode="nearest")


def local_histogram(image: Array, side: Size, bins: int) -> Iterator[Array]:
    """Each bin's share of a box. The bins span the image's range."""
    levels = _levels(image, bins)
    size = np.prod(np.broadcast_to(side, 3), dtype=np.float32)
    for level in range(bins):
        # Running sums leave a trace of rounding where the count is 0.
        yield np.rint(local_mean((levels == level).astype(np.float32), side) * size) / size


def local_percentiles(
    image: Array, side: Size, percents: Sequence[float], rounded: bool = False
) -> Iterator[Array]:
    """In a box, or in the ball or disc that fills it, to within 1/512 of the image's range."""
    footprint = window(side, rounded)
    size = footprint.sum()
    ranks = np.minimum(np.multiply(percents, size) // 100, size - 1).astype(int)
    for level in _slide(_levels(image, _PERCENTILE_LEVELS), footprint, ranks, np.zeros((0, 0))):
        yield image.min() + (level + 0.5) * (np.ptp(image) / _PERCENTILE_LEVELS)


def local_entropy(
    image: Array, side: Size, bins: int, rounded: bool = False, energy: bool = False
) -> Iterator[Array]:
    """The entropy in bits of a window's histogram, and on request its sum of squared shares."""
    footprint = window(side, rounded)
    shares = np.arange(footprint.sum() + 1) / footprint.sum()
    terms = [-shares * np.log2(np.maximum(shares, 1e-30)), shares**2][: 1 + energy]
    yield from _slide(_levels(image, bins), footprint, np.zeros(0, int), np.diff(terms))


def window(side: Size, rounded: bool = False) -> Array:
    """A box with odd sides, or the ball or disc that fills it."""
    sides = np.broadcast_to(side, 3)
    if not (sides % 2).all():
        raise ValueError(f"A window's sides must be odd, not {side}.")
    radii = (sides // 2).reshape(3, 1, 1, 1)
    distances = np.square((np.indices(tuple(sides)) - radii) / np.maximum(radii, 1)).sum(axis=0)
    return np.asarray(distances <= (1 + 1e-9 if rounded else np.inf))


def _levels(image: Array, bins: int) -> Array:
    if bins > _PERCENTILE_LEVELS:
        raise ValueError(f"A histogram has at most {_PERCENTILE_LEVELS} bins, not {bins}.")
    scaled = (image - image.min()) * (bins / max(float(np.ptp(image)), 1e-12))
    return np.asarray(np.minimum(scaled, bins - 1).astype(np.uint8))


def _slide(levels: Array, footprint: Array, ranks: Array, gains: Array) -> Array:
    from .kernels import slide_histogram

    # Lines run along the second axis, which a window in the axial plane spans too.
    levels, footprint = levels.swapaxes(1, 2), footprint.swapaxes(1, 2)
    padded = np.pad(levels, [(side // 2,) * 2 for side in footprint.shape], mode="edge")
    strides = np.array([padded[0].size, padded.shape[2], 1])
    starts = np.indices(levels.shape[:2]).reshape(2, -1).T @ strides[:2]
    offsets = np.argwhere(footprint) @ strides
    ends = np.diff(np.pad(footprint.astype(int), [(0, 0), (0, 0), (1, 1)]))
    front, back = (np.argwhere(ends == end) @ strides - 1 for end in (-1, 1))
    results = np.empty((len(starts), levels.shape[2], len(ranks) + len(gains)), np.float32)
    slide_histogram(padded.ravel(), starts, offsets, front, back, ranks, gains, results)
    return results.reshape(*levels.shape, -1).transpose(3, 0, 2, 1)
