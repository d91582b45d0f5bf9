"""Axial, coronal and sagittal planes in world space, whatever way the voxels are stored."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from ...datasets.images.volume import Array, Grid, Volume

PlaneName = Literal["axial", "coronal", "sagittal"]
PLANES: tuple[PlaneName, ...] = ("axial", "coronal", "sagittal")

_RIGHT, _ANTERIOR, _SUPERIOR = np.eye(3)
# The world directions that point rightwards and upwards on the page.
_PAGE_AXES = {
    "axial": (_RIGHT, _ANTERIOR),
    "coronal": (_RIGHT, _SUPERIOR),
    "sagittal": (_ANTERIOR, _SUPERIOR),
}
_THICK_SLICE_RATIO = 2.0
_MOST_TILT_COSINE = float(np.cos(np.radians(30)))


@dataclass(frozen=True, eq=False)
class Plane:
    name: PlaneName
    points: Array
    """World millimetres of each square pixel: (3, rows, columns), top row first."""

    @property
    def sides(self) -> tuple[str, str]:
        """The letters for the page's left and right edge."""
        return ("P", "A") if self.name == "sagittal" else ("L", "R")

    def sample(self, volume: Volume, *, labels: bool = False) -> Array:
        """The volume on this plane, and 0 outside it."""
        from scipy.ndimage import map_coordinates

        voxels = self._voxels(volume.grid)
        values = map_coordinates(volume.data, voxels, order=0 if labels else 1, mode="nearest")
        return np.asarray(np.where(self.covered_by(volume.grid), values, 0))

    def covered_by(self, grid: Grid) -> Array:
        voxels = self._voxels(grid)
        last = np.reshape(grid.shape, (3, 1, 1)) - 0.5
        return np.asarray(((voxels >= -0.5) & (voxels <= last)).all(axis=0))

    def _voxels(self, grid: Grid) -> Array:
        inverse = np.linalg.inv(grid.affine)
        return np.asarray(np.tensordot(inverse[:3, :3], self.points, 1) + inverse[:3, 3:, None])


def to_world(grid: Grid, voxels: Array) -> Array:
    """World millimetres of voxel indices, with coordinates on the last axis."""
    return np.asarray(voxels @ grid.affine[:3, :3].T + grid.affine[:3, 3])


def corners(grid: Grid) -> Array:
    """The eight outer corners of a grid, in world millimetres."""
    return to_world(grid, np.array(list(product(*((-0.5, n - 0.5) for n in grid.shape)))))


def planes_through(
    point: Array,
    grid: Grid,
    pixels: int,
    extent: Array | None = None,
    names: tuple[PlaneName, ...] = PLANES,
) -> list[Plane]:
    """Square planes through `point`, all at one scale, that show every point of `extent`."""
    extent = corners(grid) if extent is None else extent
    axes = [_page_axes(name, grid) for name in names]
    spans = [(extent - point) @ np.array(pair).T for pair in axes]
    side_mm = 1.06 * max(float(np.ptp(span, axis=0).max()) for span in spans)
    steps = (np.arange(pixels) - (pixels - 1) / 2) * side_mm / pixels
    planes = []
    for name, (right, up), span in zip(names, axes, spans, strict=True):
        across, above = (span.min(axis=0) + span.max(axis=0)) / 2
        points = (
            point[:, None, None]
            + right[:, None, None] * (across + steps)[None, None, :]
            + up[:, None, None] * (above - steps)[None, :, None]
        )
        planes.append(Plane(name, points))
    return planes


def _page_axes(name: PlaneName, grid: Grid) -> tuple[Array, Array]:
    right, up = _PAGE_AXES[name]
    if grid.spacing.max() < _THICK_SLICE_RATIO * grid.spacing.min() and min(grid.shape) > 1:
        return right, up
    # Cutting across tilted thick slices would blend several of them, so stay in the acquired one.
    thick = np.argmin(grid.shape) if min(grid.shape) == 1 else np.argmax(grid.spacing)
    normal = np.linalg.inv(grid.affine)[thick, :3]
    normal = normal / np.linalg.norm(normal)
    if abs(normal @ np.cross(right, up)) < _MOST_TILT_COSINE:
        return right, up
    right = _unit_without(right, normal)
    return right, _unit_without(_unit_without(up, normal), right)


def _unit_without(vector: Array, direction: Array) -> Array:
    rest = vector - (vector @ direction) * direction
    return np.asarray(rest / np.linalg.norm(rest))


def lesion_centre(mask: Volume) -> Array | None:
    """A world point inside the largest lesion, near its middle. None for an empty mask."""
    import cc3d

    if not mask.data.any():
        return None
    components = cc3d.connected_components(mask.data != 0)
    where = np.nonzero(components)
    numbers = components[where]
    voxels = np.transpose(where)[numbers == np.bincount(numbers).argmax()]
    points = to_world(mask.grid, voxels)
    return np.asarray(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])
