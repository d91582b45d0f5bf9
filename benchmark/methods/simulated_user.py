"""The user of an interactive method, simulated from the reference."""

from collections.abc import Iterator

import numpy as np

from ...datasets.images.resampling import bounding_box
from ...datasets.images.volume import Array, Grid
from .method import Budget, Prompt

# Nobody judges a size exactly, and an exact radius would give the reference's volume away.
_RADIUS_ERROR = 0.1

Piece = tuple[Array, Array]
"""A boolean box, and the voxel at which it starts."""


def axial_axis(grid: Grid) -> int:
    """The array axis nearest to head–foot, or the one across a single slice."""
    if 1 in grid.shape:
        return grid.shape.index(1)
    return int(np.abs(grid.affine[2, :3] / grid.spacing).argmax())


def simulate_prompts(
    mask: Array, grid: Grid, budget: Budget, random: np.random.Generator
) -> tuple[Prompt, ...]:
    """The clicks for the 26-connected lesions, largest first, and then those for each label."""
    if not mask.any():
        return ()
    box = bounding_box(mask > 0)
    labels, origin = mask[box], np.array([side.start for side in box])
    pieces = _pieces(labels > 0, origin)[: budget.lesions]
    in_plane = np.ones(3, bool)
    if budget.every_slice:
        axis = axial_axis(grid)
        in_plane[axis] = False
        pieces = [part for piece in pieces for part in _on_slices(piece, axis)]

    def prompt(voxel: Array, radius_mm: float | None = None) -> Prompt:
        at = tuple(voxel.tolist())
        return Prompt(voxel=at, label=int(mask[at]), radius_mm=radius_mm)

    prompts = []
    for inside, start in pieces:
        deep = _deep_voxels(inside, grid.spacing, in_plane)
        if budget.radius:
            offsets = (deep - np.argwhere(inside).mean(axis=0)) * grid.spacing
            radius = _radius_mm(inside, grid.spacing[in_plane])
            guess = round(radius * random.uniform(1 - _RADIUS_ERROR, 1 + _RADIUS_ERROR), 2)
            prompts.append(prompt(start + deep[np.linalg.norm(offsets, axis=1).argmin()], guess))
        else:
            prompts.append(prompt(start + random.choice(deep)))
    for label in np.unique(labels[labels > 0]) if budget.points_per_label else ():
        deep = _deep_voxels(labels == label, grid.spacing, np.ones(3, bool))
        chosen = random.choice(deep, min(budget.points_per_label, len(deep)), replace=False)
        prompts += [prompt(origin + voxel) for voxel in chosen]
    return tuple(prompts)


def _pieces(inside: Array, start: Array) -> list[Piece]:
    from scipy import ndimage

    numbered, _ = ndimage.label(inside, np.ones((3, 3, 3)))
    pieces = [
        (numbered[box] == number, start + [side.start for side in box])
        for number, box in enumerate(ndimage.find_objects(numbered), start=1)
    ]
    return sorted(pieces, key=lambda piece: -np.count_nonzero(piece[0]))


def _on_slices(piece: Piece, axis: int) -> Iterator[Piece]:
    inside, start = piece
    for index in range(inside.shape[axis]):
        yield from _pieces(inside.take([index], axis), start + index * (np.arange(3) == axis))


def _deep_voxels(inside: Array, spacing: Array, axes: Array) -> Array:
    """People aim for the middle, but not for one exact voxel. Depth counts along `axes` only."""
    from scipy.ndimage import distance_transform_edt

    margin = axes.astype(int)
    depth = distance_transform_edt(np.pad(inside, np.c_[margin, margin]), sampling=spacing)
    return np.asarray(np.argwhere(depth >= depth.max() / 2) - margin)


def _radius_mm(inside: Array, spacing: Array) -> float:
    unit_size = np.pi if len(spacing) == 2 else 4 / 3 * np.pi
    return float((np.count_nonzero(inside) * spacing.prod() / unit_size) ** (1 / len(spacing)))
