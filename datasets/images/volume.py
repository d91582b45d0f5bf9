"""Voxels and where they lie in the world."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Grid:
    """Where an image's voxels lie.

    Attributes:
        shape: The lengths of the three axes, in voxels.
        affine: A 4×4 matrix from voxel indices to RAS+ millimetres.

    Examples:
        >>> import numpy as np
        >>> from lesionbench import Grid
        >>> grid = Grid((64, 64, 20), np.diag([1, 1, 5, 1]))
        >>> grid, grid.voxel_ml
        (Grid(64×64×20 voxels of 1×1×5 mm), 0.005)
    """

    shape: tuple[int, ...]
    affine: Array

    @property
    def spacing(self) -> Array:
        """Millimetres per voxel along each array axis."""
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def voxel_ml(self) -> float:
        """The volume of one voxel."""
        return float(np.prod(self.spacing)) / 1000

    @property
    def diagonal_mm(self) -> float:
        """From corner to corner of the image."""
        return float(np.linalg.norm(self.spacing * self.shape))

    def __repr__(self) -> str:
        return f"Grid({_extent(self)})"


def _extent(grid: Grid) -> str:
    spacing = "×".join(f"{size:.3g}" for size in grid.spacing)
    return f"{'×'.join(map(str, grid.shape))} voxels of {spacing} mm"


@dataclass(frozen=True, eq=False)
class Volume:
    """An image or a mask, and where it lies.

    Attributes:
        data: A 3D array. A 2D image has a third axis of length 1.
        affine: A 4×4 matrix from voxel indices to RAS+ millimetres.

    Examples:
        >>> import numpy as np
        >>> from lesionbench import Volume
        >>> Volume(np.zeros((8, 8, 4), np.uint8), np.diag([1, 1, 3, 1]))
        Volume(uint8, 8×8×4 voxels of 1×1×3 mm)
    """

    data: Array
    affine: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape, self.affine)

    def __repr__(self) -> str:
        return f"Volume({self.data.dtype}, {_extent(self.grid)})"
