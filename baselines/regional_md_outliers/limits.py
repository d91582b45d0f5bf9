"""Regions of the brain, and the range of mean diffusivity that controls show in each."""

from collections.abc import Sequence

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.atlas_mixture import GREY, WHITE
from ..blocks.template_space import Atlas

_FEWEST_VOXELS = 100


def regions_of(atlas: Atlas, cube_mm: float, given: Array | None) -> Array:
    """Region numbers from 0, odd in white matter and even elsewhere.

    What `given` leaves unlabelled is cut into cubes, and each cube into white matter and the rest.
    """
    white = atlas.tissues[WHITE] > atlas.tissues[GREY]
    cubes = np.floor(atlas.positions_mm() / cube_mm).astype(int)
    cubes -= cubes.min(axis=(1, 2, 3), keepdims=True)
    regions = 2 * np.ravel_multi_index(tuple(cubes), cubes.max(axis=(1, 2, 3)) + 1) + white
    if given is not None:
        mostly_white = np.bincount(given.ravel(), white.ravel() - 0.5) > 0
        own = 2 * (regions.max() // 2 + given) + mostly_white[given]
        regions = np.where(given > 0, own, regions)
    return np.asarray(regions, np.int32)


def regional_limits(
    values: Array, regions: Array, count: int, percentiles: Sequence[float]
) -> Array:
    """The low and high limit (count, 2) from the controls' pooled voxels.

    A region with few voxels takes the limits of all regions of its tissue.
    """
    limits = np.empty((count, 2), np.float32)
    for tissue in range(2):
        pooled = values[regions % 2 == tissue]
        limits[tissue::2] = np.percentile(pooled if pooled.size else values, percentiles)
    ends = np.cumsum(np.bincount(regions))
    for number, own in enumerate(np.split(values[np.argsort(regions)], ends[:-1])):
        if len(own) >= _FEWEST_VOXELS:
            limits[number] = np.percentile(own, percentiles)
    return limits


def outliers(values: Array, regions: Array, limits: Array) -> dict[str, Array]:
    return {"low": values < limits[regions, 0], "high": values > limits[regions, 1]}
