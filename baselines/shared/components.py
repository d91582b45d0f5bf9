"""Filters on the connected components of a mask."""

import numpy as np

from ...datasets.images.volume import Array, Grid


def _numbered(mask: Array, connectivity: int) -> Array:
    import cc3d

    return np.asarray(cc3d.connected_components(mask != 0, connectivity=connectivity))


def without_small(mask: Array, grid: Grid, least_ml: float, connectivity: int = 26) -> Array:
    """Where the mask is set, less the components whose volume is under `least_ml`."""
    parts = _numbered(mask, connectivity)
    kept = np.bincount(parts.ravel()) * grid.voxel_ml >= least_ml
    kept[0] = False
    return np.asarray(kept[parts])


def without_flat(mask: Array, grid: Grid, flat_mm: float, connectivity: int = 26) -> Array:
    """Where the mask is set, less the components that span `flat_mm` or less of the last axis."""
    from scipy.ndimage import find_objects

    parts = _numbered(mask, connectivity)
    slices = np.array([0, *(box[2].stop - box[2].start for box in find_objects(parts))])
    return np.asarray((np.round(slices * grid.spacing[2], 3) > flat_mm)[parts])


def largest(mask: Array, connectivity: int = 26) -> Array:
    """The mask's largest component, or nothing if it has none."""
    parts = _numbered(mask, connectivity)
    sizes = np.bincount(parts.ravel(), minlength=2)
    return np.asarray(parts == 1 + sizes[1:].argmax())


def touching(mask: Array, other: Array, connectivity: int = 26) -> Array:
    """The components of the mask that overlap `other`."""
    parts = _numbered(mask, connectivity)
    return np.asarray(np.isin(parts, parts[other]) & (parts > 0))


def without_holes(mask: Array) -> Array:
    """The mask and all that it encloses."""
    parts = _numbered(np.pad(mask == 0, 1, constant_values=True), 6)
    return np.asarray(parts != parts[0, 0, 0])[1:-1, 1:-1, 1:-1]


def closed(mask: Array, footprint: Array) -> Array:
    """Dilated and then eroded. Unlike scipy's closing, it takes nothing away at the edge."""
    from scipy.ndimage import binary_closing

    margins = [(side // 2, side // 2) for side in footprint.shape]
    inner = tuple(slice(m, m + length) for (m, _), length in zip(margins, mask.shape, strict=True))
    return np.asarray(binary_closing(np.pad(mask, margins), footprint)[inner])
