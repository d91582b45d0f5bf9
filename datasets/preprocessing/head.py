"""A first look at a scan: where the head is, and whether it still has its skull."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_fill_holes

from ..images.resampling import bounding_box, crop, isotropic_grid, resample
from ..images.volume import Array, Volume
from .background import Signal
from .intensity import tissue_level
from .morphology import depth, largest_part

SPACING_MM = 2.0
# The template's brain has 1,890 ml, and an adult head over 3,000.
_LARGEST_BRAIN_ML = 2500
_AIR_BELOW = 0.15
_SKULL_DEPTHS_MM = (4, 20)
_SKULL_DARKER_THAN = 0.7
_MARGIN_VOXELS = 12


@dataclass(frozen=True, eq=False)
class Head:
    """A scan at 2 mm in RAS order, scaled so that tissue is near 1, and its filled outline."""

    image: Volume
    outline: Array
    has_skull: bool
    stripped: bool

    @property
    def volume_ml(self) -> float:
        return int(self.outline.sum()) * self.image.grid.voxel_ml


def find_head(signal: Signal) -> Head:
    """`stripped` means that only padding surrounds the brain: no skull, and no noisy air."""
    scanned = crop(signal.image, signal.view)
    image = resample(scanned, isotropic_grid(scanned.grid, SPACING_MM))
    bright = image.data[image.data >= image.data.mean()]
    image = Volume(image.data / np.median(bright), image.affine)
    outline = largest_part(_fill_slices(image.data > _AIR_BELOW))
    box = bounding_box(outline, _MARGIN_VOXELS)
    image, outline = crop(image, box), outline[box]
    outline_ml = outline.sum() * image.grid.voxel_ml
    measured_ml = np.count_nonzero(signal.measured) * signal.image.grid.voxel_ml
    has_skull = outline_ml > _LARGEST_BRAIN_ML or _has_dark_layer(image.data, outline)
    padded = measured_ml < min(1.4 * outline_ml, _LARGEST_BRAIN_ML) and not signal.measured.all()
    return Head(image, outline, bool(has_skull), bool(padded and not has_skull))


def _fill_slices(mask: Array) -> Array:
    """Fill each axial slice, as the skull is open where the field of view cuts it."""
    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1, :, 1] = in_plane[:, 1, 1] = True
    return np.asarray(binary_fill_holes(mask, in_plane))


def _has_dark_layer(image: Array, outline: Array) -> bool:
    """Whether a layer under the surface is darker than both the scalp above and the brain below."""
    if outline.all():
        return False
    box = bounding_box(outline, 1)
    layers, values = np.rint(depth(outline[box])).astype(int), image[box]
    first, last = (round(mm / SPACING_MM) for mm in _SKULL_DEPTHS_MM)
    if layers.max() <= 2 * last:
        return False
    profile = [np.median(values[layers == layer]) for layer in range(1, last + 1)]
    brain = tissue_level(values[layers > last])
    return any(
        profile[layer] < _SKULL_DARKER_THAN * min(max(profile[:layer]), brain)
        for layer in range(first - 1, last)
    )
