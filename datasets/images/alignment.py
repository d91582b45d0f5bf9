"""Telling whether two grids are one grid, whatever the order and direction of their axes."""

from itertools import permutations

import numpy as np

from .volume import Array, Grid, Volume

# Headers hold float32 or short decimals, and a quaternion loses more. A real shift is far larger.
_TOLERANCE_VOXELS = 0.02


def _reordering(source: Grid, target: Grid) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The transposition, and then the axes to flip, that lay `source` on `target`."""
    if source.shape == target.shape and np.array_equal(source.affine, target.affine):
        return (0, 1, 2), ()
    to_source = np.linalg.solve(source.affine, target.affine)
    last = np.array(target.shape) - 1
    corners = np.indices((2, 2, 2)).reshape(3, -1) * last[:, None]
    landed = to_source[:3, :3] @ corners + to_source[:3, 3:]
    for order in permutations(range(3)):
        if tuple(source.shape[axis] for axis in order) != tuple(target.shape):
            continue
        flipped = to_source[order, range(3)] < 0
        expected = np.where(flipped[:, None], last[:, None] - corners, corners)
        if np.abs(landed[list(order)] - expected).max() <= _TOLERANCE_VOXELS and np.allclose(
            source.spacing[list(order)][last > 0], target.spacing[last > 0], rtol=_TOLERANCE_VOXELS
        ):
            return order, tuple(int(axis) for axis in np.flatnonzero(flipped))
    return None


def same_grid(a: Grid, b: Grid) -> bool:
    """Whether the voxel centres of the two grids coincide in the world, within rounding."""
    return _reordering(a, b) is not None


def on_grid(volume: Volume, grid: Grid) -> Volume | None:
    """`volume` with its axes stored as `grid` has them, or None if it lies on another grid."""
    found = _reordering(volume.grid, grid)
    if found is None:
        return None
    order, flipped = found
    return Volume(np.flip(volume.data.transpose(order), flipped), grid.affine)


def _numbers(values: Array, separator: str) -> str:
    return separator.join(f"{value + 0.0:.6g}" for value in np.round(values, 4))


def describe_grid(grid: Grid) -> str:
    """Shape, spacing, origin and orientation, for a message."""
    directions = grid.affine[:3, :3] / grid.spacing
    nearest = np.abs(directions).argmax(axis=0)
    leading = directions[nearest, range(3)]
    axes = "".join(
        ("RAS" if cosine > 0 else "LPI")[axis]
        for axis, cosine in zip(nearest, leading, strict=True)
    )
    tilt = float(np.degrees(np.arccos(min(np.abs(leading).min(), 1.0))))
    return (
        f"shape {'×'.join(map(str, grid.shape))}, spacing {_numbers(grid.spacing, '×')} mm, "
        f"origin ({_numbers(grid.affine[:3, 3], ', ')}), axes {axes}"
        + (f" tilted by {tilt:.2f}°" if tilt >= 0.005 else "")
    )
