"""Operations on boolean masks."""

import cc3d
import numpy as np
from scipy.ndimage import distance_transform_edt

from ..images.volume import Array


def fill_holes(mask: Array) -> Array:
    """Add all that the mask encloses."""
    rim = [(1, 1) if length > 1 else (0, 0) for length in mask.shape]
    parts = cc3d.connected_components(np.pad(~mask, rim, constant_values=True), connectivity=6)
    inner = tuple(slice(low, low + n) for (low, _), n in zip(rim, mask.shape, strict=True))
    return np.asarray(parts[inner] != parts[0, 0, 0])


def largest_part(mask: Array) -> Array:
    """The largest connected part of a mask that is not empty."""
    parts = cc3d.connected_components(mask, connectivity=6)
    return np.asarray(parts == np.bincount(parts.ravel())[1:].argmax() + 1)


def depth(mask: Array) -> Array:
    """Voxels from each voxel to the nearest one outside the mask."""
    return np.asarray(distance_transform_edt(mask))


def closing_depth(mask: Array, radius: float) -> Array:
    """Voxels below the surface that a ball of this radius leaves when rolled over the mask."""
    rim = int(radius) + 2
    grown = fill_holes(depth(~np.pad(mask, rim)) <= radius)
    return np.asarray(depth(grown)[(slice(rim, -rim),) * 3] - radius)
