"""Smoothing and morphology in millimetres, on a grid of cubic voxels."""

import numpy as np

from ...datasets.images.volume import Array

FWHM_PER_SIGMA = 2.3548


def smoothed(maps: Array, fwhm_mm: float, spacing_mm: float) -> Array:
    """One volume or a stack of them, as float32, with 0 beyond the edges."""
    from scipy.ndimage import gaussian_filter

    sigmas = [0.0] * (maps.ndim - 3) + [fwhm_mm / FWHM_PER_SIGMA / spacing_mm] * 3
    return np.asarray(gaussian_filter(maps.astype(np.float32), sigmas, mode="constant"))


def ball(radius_mm: float, spacing_mm: float) -> Array:
    reach = int(radius_mm / spacing_mm)
    offsets = np.indices([2 * reach + 1] * 3) - reach
    return np.asarray(np.linalg.norm(offsets, axis=0) <= radius_mm / spacing_mm)
