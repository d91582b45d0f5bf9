"""Finding the scan that a mask matches voxel by voxel, where its own header is not believed."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...errors import InputError, listing
from .alignment import same_grid
from .image_files import ImageFile
from .volume import Grid
from .volume_io import read_grid


def stored_alike(a: Grid, b: Grid) -> bool:
    """Whether two grids are the same, with their axes in one order and direction too."""
    steps = np.linalg.solve(a.affine[:3, :3], b.affine[:3, :3])
    return same_grid(a, b) and np.array_equal(steps.round(), np.eye(3))


def matching_scan(mask: Path, scans: Mapping[str, ImageFile]) -> ImageFile:
    """One of those with the mask's shape. It must be beyond doubt where that puts the mask."""
    own, grids = read_grid(mask), {name: scan.grid() for name, scan in scans.items()}
    alike = [name for name, grid in grids.items() if grid.shape == own.shape]
    if not alike:
        shapes = listing(f"{name} has {grid.shape}" for name, grid in grids.items())
        raise InputError(
            f"{mask} cannot match its scan voxel by voxel: it has the shape {own.shape}, and "
            f"{shapes}. Resample it onto the scan, or take `trust_voxel_grid` out of the spec."
        )
    if all(stored_alike(grids[alike[0]], grids[name]) for name in alike):
        return scans[alike[0]]
    raise InputError(
        f"{mask} has the shape of {listing(alike)}, whose headers differ. In the spec, name the "
        f'one that the masks were drawn on: trust_voxel_grid = "{alike[0]}".'
    )
