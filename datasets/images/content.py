"""Hashes of what a volume holds, whatever file it came from."""

import hashlib

import numpy as np

from ...storage.files import digest_of
from .volume import Array, Grid, Volume

_AXIS_STEP_MM, _CENTRE_STEP_MM = 0.001, 0.1
# Headers are full of values such as 0.9375, which plain rounding would put on the edge of a step.
_STEP_EDGE = 0.4631


def in_world_order(volume: Volume) -> Volume:
    """A view whose axes run as nearly as they can to the right, front and top."""
    from nibabel import orientations

    turn = orientations.io_orientation(volume.affine)
    affine = volume.affine @ orientations.inv_ornt_aff(turn, volume.data.shape)
    return Volume(orientations.apply_orientation(volume.data, turn), affine)


def _geometry(grid: Grid) -> list[object]:
    """Rounded past the precision of any format's header."""
    axes = grid.affine[:3, :3]
    centre = axes @ ((np.array(grid.shape) - 1) / 2) + grid.affine[:3, 3]
    steps = np.concatenate([axes.ravel() / _AXIS_STEP_MM, centre / _CENTRE_STEP_MM])
    return [grid.shape, np.floor(steps + _STEP_EDGE).astype(np.int64)]


def _hash(values: Array, dtype: str) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, dtype=dtype).data).hexdigest()


def mask_content(mask: Volume) -> tuple[str, dict[int, int]]:
    """A hash of labels and geometry in any axis order, and the number of voxels per label."""
    mask = in_world_order(mask)
    voxels = mask.data.ravel(order="F")
    places = np.flatnonzero(voxels != 0)
    labels, counts = np.unique(voxels[places], return_counts=True)
    digest = digest_of([_geometry(mask.grid), _hash(places, "<i8"), _hash(voxels[places], "<i8")])
    return digest, dict(zip(labels.tolist(), counts.tolist(), strict=True))


def image_digests(image: Volume) -> dict[str, str]:
    """`stored` covers the array as it lies and its place in the world; `scan` only the voxels."""
    data = in_world_order(image).data
    # Adding zero turns -0.0 into 0.0.
    scan = digest_of([data.shape, _hash(np.add(data.T, 0, order="C"), "<f4")])
    return {"stored": digest_of([scan, _geometry(image.grid)]), "scan": scan if data.any() else ""}
