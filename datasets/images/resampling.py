"""Moving a volume onto another grid, through world space."""

import numpy as np

from .volume import Array, Grid, Volume

# Headers store their affines in single precision, so equal grids differ by about this much.
ROUNDING_VOXELS = 1e-3


def resample(volume: Volume, grid: Grid, *, labels: bool = False) -> Volume:
    """Trilinear resampling to float32, or nearest-neighbour in the same type for `labels`.

    Where `grid` is coarser, each new voxel is the mean over its width. The volume reaches to the
    outer faces of its edge voxels and is 0 beyond. The same grid in another axis order is copied.
    """
    to_source = np.linalg.solve(volume.affine, grid.affine)
    data = volume.data if labels else volume.data.astype(np.float32, copy=False)
    if data.flags.f_contiguous:
        # NIfTI's memory order: gathering along the transpose is several times faster.
        data, to_source = data.T, to_source[[2, 1, 0, 3]]
    axes = _parallel_axes(to_source, grid.shape)
    if axes is None:
        return Volume(_resample_oblique(data, to_source, grid.shape, labels), grid.affine)
    for source, target in enumerate(axes):
        # Drift below rounding is taken at the middle of the grid.
        middle = (np.array(grid.shape) - 1) / 2
        step = to_source[source, target]
        offsets = np.arange(grid.shape[target]) - middle[target]
        positions = to_source[source] @ [*middle, 1] + step * offsets
        data = _resample_axis(data, source, positions, abs(step), labels)
    return Volume(np.ascontiguousarray(data.transpose(np.argsort(axes))), grid.affine)


def isotropic_grid(grid: Grid, spacing_mm: float) -> Grid:
    """Cubic voxels over the same field of view, along `grid`'s axes in the order nearest RAS."""
    from nibabel.orientations import inv_ornt_aff, io_orientation

    orientation = io_orientation(grid.affine)
    shape = np.array(grid.shape)[np.argsort(orientation[:, 0])]
    upright = Grid(tuple(shape), grid.affine @ inv_ornt_aff(orientation, grid.shape))
    left, _, right = np.linalg.svd(upright.affine[:3, :3] / upright.spacing)
    rotation = left @ right
    extent = np.abs(rotation.T @ upright.affine[:3, :3]) @ shape
    counts = np.maximum(np.ceil(extent / spacing_mm - ROUNDING_VOXELS), 1).astype(int)
    affine = np.eye(4)
    affine[:3, :3] = rotation * spacing_mm
    affine[:3, 3] = upright.affine[:3] @ [*(shape - 1) / 2, 1] - affine[:3, :3] @ ((counts - 1) / 2)
    return Grid(tuple(counts.tolist()), affine)


def bounding_box(mask: Array, margin: int = 0) -> tuple[slice, ...]:
    """The slices that hold a mask that is not empty, with up to `margin` voxels around it."""
    box = []
    for axis, length in enumerate(mask.shape):
        filled = np.flatnonzero(mask.any(axis=tuple({0, 1, 2} - {axis})))
        box.append(
            slice(max(int(filled[0]) - margin, 0), min(int(filled[-1]) + 1 + margin, length))
        )
    return tuple(box)


def crop(volume: Volume, box: tuple[slice, ...]) -> Volume:
    """The part of a volume inside `box`, in the same place in the world."""
    affine = volume.affine.astype(float)
    affine[:, 3] = volume.affine @ [*(side.start for side in box), 1]
    return Volume(volume.data[box], affine)


def _parallel_axes(to_source: Array, shape: tuple[int, ...]) -> list[int] | None:
    """For each source axis the target axis that runs along it, or None if they are oblique."""
    axes = np.abs(to_source[:3, :3]).argmax(axis=1)
    drift = np.abs(to_source[:3, :3]) * (np.array(shape) - 1) / 2
    drift[range(3), axes] = 0
    return list(axes) if len(set(axes)) == 3 and drift.max() < ROUNDING_VOXELS else None


def _within(positions: Array, length: int) -> Array:
    return np.asarray(np.abs(positions - (length - 1) / 2) <= length / 2 + ROUNDING_VOXELS)


def _resample_axis(data: Array, axis: int, positions: Array, width: float, nearest: bool) -> Array:
    """Means over `width` voxels around each position. A width of 1 is linear interpolation."""
    length = data.shape[axis]
    inside = _within(positions, length)
    closest = np.floor(positions + 0.5 + ROUNDING_VOXELS)
    on_centres = np.abs(positions - closest).max() < ROUNDING_VOXELS
    if nearest or (on_centres and width < 1 + ROUNDING_VOXELS):
        result = data.take(closest.astype(int), axis, mode="clip")
    else:
        half = max(width, 1) / 2
        centres = np.clip(positions, -0.5, length - 0.5)
        low, high = np.maximum(centres - half, -0.5), np.minimum(centres + half, length - 0.5)
        first = np.floor(low + 0.5).astype(int)
        for tap in range(int(np.ceil(high - 0.5 - first).max()) + 1):
            voxels = first + tap
            overlap = np.minimum(high, voxels + 0.5) - np.maximum(low, voxels - 0.5)
            weights = (np.maximum(overlap, 0) / (high - low)).astype(np.float32)
            part = data.take(np.where(overlap > 0, voxels, first), axis, mode="clip")
            part *= weights.reshape(-1, *[1] * (2 - axis))
            result = np.add(result, part, out=part) if tap else part
    np.moveaxis(result, axis, 0)[~inside] = 0
    return result


def _resample_oblique(data: Array, to_source: Array, shape: tuple[int, ...], labels: bool) -> Array:
    from scipy.ndimage import affine_transform

    if not labels:
        for axis, width in enumerate(np.linalg.norm(to_source[:3, :3], axis=1)):
            if width > 1 + ROUNDING_VOXELS:
                data = _resample_axis(data, axis, np.arange(data.shape[axis]), width, False)
    result: Array = affine_transform(
        data, to_source, output_shape=shape, order=0 if labels else 1, mode="nearest"
    )
    x, y, z = np.indices(shape, np.float32, sparse=True)
    for row, length in zip(to_source[:3].astype(np.float32), data.shape, strict=True):
        result[~_within(row[0] * x + row[1] * y + row[3] + row[2] * z, length)] = 0
    return result
