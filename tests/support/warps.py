"""Known smooth deformations, and the overlap that a registration is judged by."""

import numpy as np
from nibabel.affines import apply_affine
from scipy.ndimage import map_coordinates

from lesionbench.datasets.images.volume import Volume


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def world_points(grid):
    """Each voxel's place in mm, (X, Y, Z, 3)."""
    return apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))


def known_warp(points, seed, centre=(0, 0, 0)):
    """Where each point comes from: a swelling about `centre`, and waves of 3 mm along each axis."""
    offset = points - centre
    swelling = 0.35 * offset * np.exp(-np.square(offset / 30).sum(axis=-1, keepdims=True))
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, 3)
    return points - swelling + 3 * np.sin(np.roll(points, 1, axis=-1) * 2 * np.pi / 70 + phases)


def read_at(volume: Volume, points, order=1):
    voxels = apply_affine(np.linalg.inv(volume.affine), points)
    return map_coordinates(volume.data, np.moveaxis(voxels, -1, 0), order=order)
