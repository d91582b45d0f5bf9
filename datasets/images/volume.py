"""Voxels and where they lie in the world."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Grid:
    """Three axis lengths and a 4×4 affine from voxel indices to RAS+ millimetres."""

    shape: tuple[int, ...]
    affine: Array

    @property
    def spacing(self) -> Array:
        """Millimetres per voxel along each array axis."""
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def voxel_ml(self) -> float:
        return float(np.prod(self.spacing)) / 1000

    @property
    def diagonal_mm(self) -> float:
        return float(np.linalg.norm(self.spacing * self.shape))


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3D array with its affine. A 2D image has a third axis of length 1."""

    data: Array
    affine: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape, self.affine)
