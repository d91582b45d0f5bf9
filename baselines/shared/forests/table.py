"""Features side by side. Those that would be too many to store are worked out on request."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ....datasets.images.volume import Array


class Neighbourhood:
    """Every value of each volume in the cube around a voxel, 0 beyond the edge."""

    def __init__(self, volumes: Array | Sequence[Array], brain: Array, radius: int) -> None:
        padded = np.pad(np.asarray(volumes, np.float32), [(0, 0), *[(radius, radius)] * 3])
        self._values, self._places = padded.ravel(), np.flatnonzero(np.pad(brain, radius))
        steps = range(-radius, radius + 1)
        cube = np.array(list(product(range(len(padded)), steps, steps, steps)))
        self._offsets = cube @ _strides(padded)

    def __len__(self) -> int:
        return len(self._offsets)

    def at(self, voxels: Array) -> Array:
        return np.asarray(self._values.take(self._offsets[:, None] + self._places[voxels]))


class ContextBoxes:
    """The mean of one box less that of another, with 0 beyond the edge. See `random_boxes`."""

    def __init__(self, volumes: Array | Sequence[Array], brain: Array, boxes: Array) -> None:
        channels, first, sides = boxes[..., :1], boxes[..., 1:4], boxes[..., 4:]
        margin = int(max(np.abs(first).max(), np.abs(first + sides).max())) + 1
        sums = np.pad(np.asarray(volumes, float), [(0, 0), *[(margin, margin)] * 3])
        for axis in (1, 2, 3):
            np.cumsum(sums, axis, out=sums)
        self._sums, self._places = sums.ravel(), np.flatnonzero(np.pad(brain, margin))
        ends = np.array(list(product((0, 1), repeat=3)))
        corners = first[..., None, :] - 1 + ends * sides[..., None, :]
        strides = _strides(sums)
        self._corners = (corners @ strides[1:] + channels * strides[0]).reshape(-1, 16)
        signs = np.outer((1, -1), (2 * ends - 1).prod(axis=1))
        self._weights = (signs / sides.prod(axis=-1, keepdims=True)).reshape(-1, 16)

    def __len__(self) -> int:
        return len(self._corners)

    def at(self, voxels: Array) -> Array:
        from .kernels import box_differences

        return box_differences(self._sums, self._places[voxels], self._corners, self._weights)


def random_boxes(rng: np.random.Generator, count: int, channels: int, reach: int) -> Array:
    """(count, 2, 7): each box's channel, first corner and sides.

    Sides and the offsets of the centres are up to `reach` voxels.
    """
    sides = rng.integers(1, reach, (count, 2, 3), endpoint=True)
    centres = rng.integers(-reach, reach, (count, 2, 3), endpoint=True)
    chosen = rng.integers(channels, size=(count, 2, 1))
    return np.concatenate([chosen, centres - sides // 2, sides], axis=-1)


def _strides(array: Array) -> Array:
    return np.array([np.prod(array.shape[axis + 1 :], dtype=int) for axis in range(array.ndim)])


Block = Array | Neighbourhood | ContextBoxes


def rows_at(blocks: Sequence[Block], voxels: Array) -> Array:
    """(voxels, features) as float32. An array among the blocks is (F, N)."""
    columns = np.empty((sum(map(len, blocks)), len(voxels)), np.float32)
    first = 0
    for block in blocks:
        values = block.take(voxels, axis=1) if isinstance(block, np.ndarray) else block.at(voxels)
        columns[first : first + len(block)] = values
        first += len(block)
    return columns.T
