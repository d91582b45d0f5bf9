"""Grids that differ only in how far they reach: one is the other, padded or cropped."""

import numpy as np

from .resampling import ROUNDING_VOXELS
from .volume import Array, Grid, Volume


def _between(grid: Grid, low: Array, high: Array) -> Grid:
    affine = grid.affine.astype(float)
    affine[:, 3] = grid.affine @ [*low, 1]
    return Grid(tuple(int(length) for length in np.maximum(high - low, 1)), affine)


def _reach(grid: Grid, other: Grid) -> tuple[Array, Array]:
    """The range of indices, within `grid` or beyond it, of the voxels centred inside `other`."""
    corners = np.indices((2, 2, 2)).reshape(3, -1) * np.array(other.shape)[:, None] - 0.5
    to_grid = np.linalg.solve(grid.affine, other.affine)
    landed = to_grid[:3, :3] @ corners + to_grid[:3, 3:]
    low, high = landed.min(axis=1) - ROUNDING_VOXELS, landed.max(axis=1) + ROUNDING_VOXELS
    return np.ceil(low), np.floor(high) + 1


def overlap(grid: Grid, other: Grid) -> bool:
    low, high = _reach(grid, other)
    return bool(((high > 0) & (low < grid.shape)).all())


def covering(grid: Grid, other: Grid) -> Grid:
    """Voxels like those of `grid`, over the field of view of `other`."""
    return _between(grid, *_reach(grid, other))


def widened(grid: Grid, other: Grid, axes: int = 3) -> Grid:
    """`grid`, padded along its first `axes` axes until it covers `other` too."""
    low, high = _reach(grid, other)
    low[axes:] = high[axes:] = 0
    return _between(grid, np.minimum(low, 0), np.maximum(high, grid.shape))


def padded(volume: Volume, grid: Grid) -> Volume:
    """`volume` on a grid of the same voxels: 0 where it does not reach, and cut where it does."""
    start = np.rint(np.linalg.solve(grid.affine, volume.affine)[:3, 3]).astype(int)
    low, high = np.clip([start, start + volume.data.shape], 0, grid.shape)
    data = np.zeros(grid.shape, volume.data.dtype, order="F")
    if (high > low).all():
        source = tuple(map(slice, low - start, high - start))
        data[tuple(map(slice, low, high))] = volume.data[source]
    return Volume(data, grid.affine)
