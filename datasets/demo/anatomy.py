"""A synthetic subject's healthy brain: the template under a smooth random deformation."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from ..images.template import load_template
from ..images.volume import Array, Grid

SPACING_MM = 2.0


@dataclass(frozen=True)
class Brain:
    """Tissue shares per voxel, and the template position that each voxel came from."""

    grey: Array
    white: Array
    fluid: Array
    position_mm: Array

    @property
    def inside(self) -> Array:
        return np.asarray(self.grey + self.white + self.fluid > 0.5)


def demo_grid() -> Grid:
    return load_template(SPACING_MM).t1.grid


def smooth_noise(random: np.random.Generator, wavelength_mm: float) -> Array:
    """A field of unit variance on the demo grid that varies over about `wavelength_mm`."""
    coarse = [int(length * SPACING_MM / wavelength_mm) + 4 for length in demo_grid().shape]
    field: Array = random.standard_normal(coarse, dtype=np.float32)
    for length in demo_grid().shape:
        # Gaussian interpolation, one axis at a time: far cheaper than filtering at full size.
        knots = np.arange(field.shape[0])
        offsets = (1.5 + np.arange(length) * SPACING_MM / wavelength_mm)[:, None] - knots
        weights = np.exp(-(offsets**2) / (2 * 0.6**2))
        weights[weights < 1e-6] = 0
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        field = np.tensordot(field, weights.astype(np.float32), (0, 1))
    return field


@cache
def _template_tissues() -> tuple[Array, Array, Array]:
    template = load_template(SPACING_MM)
    inside = ndimage.binary_fill_holes(template.brain).astype(np.float32)
    grey, white = template.grey * inside, template.white * inside
    return grey, white, np.clip(inside - grey - white, 0, 1)


@cache
def _near_brain() -> Array:
    """All that a deformation can fill with brain."""
    distance = ndimage.distance_transform_edt(~load_template(SPACING_MM).brain, SPACING_MM)
    return np.asarray(distance < 12)


def deformed_brain(random: np.random.Generator) -> Brain:
    grid = demo_grid()
    voxels = np.indices(grid.shape, dtype=np.float32)
    origin = grid.affine[:3, 3].astype(np.float32).reshape(3, 1, 1, 1)
    world = origin + SPACING_MM * voxels
    from_centre = world - np.array([0, -15, 12], np.float32).reshape(3, 1, 1, 1)
    position = world + random.uniform(-0.02, 0.06, (3, 1, 1, 1)).astype(np.float32) * from_centre
    for axis in range(3):
        position[axis] += 2.2 * smooth_noise(random, 36) + 0.9 * smooth_noise(random, 14)
    # Ventricles differ most between people, so each subject's swell by their own amount.
    reach = np.array([24, 48, 24], np.float32).reshape(3, 1, 1, 1)
    swelling = random.uniform(0, 0.45) * np.exp(-0.5 * ((from_centre / reach) ** 2).sum(axis=0))
    position -= swelling * from_centre * np.array([1, 0.25, 0.8], np.float32).reshape(3, 1, 1, 1)
    source = (position - origin) / SPACING_MM
    tissues = np.zeros((3, *grid.shape), np.float32)
    near = _near_brain()
    for warped, tissue in zip(tissues, _template_tissues(), strict=True):
        warped[near] = ndimage.map_coordinates(tissue, source[:, near], order=1)
    return Brain(tissues[0], tissues[1], tissues[2], position)
