"""The template and the affinely aligned scan, side by side at each level's resolution."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ....datasets.images.template import load_template
from ....datasets.images.volume import Array, Grid, Volume
from .lddmm import ImagePair, node_counts
from .operators import Sampler, Separable

# The template's brain with a margin, in template millimetres.
BOX_CENTRE_MM = (0.0, -17.0, 6.0)
BOX_MM = (160.0, 192.0, 168.0)
_BLUR_PER_VOXEL = 0.4
_BRIGHT_PERCENTILE = 90
_BRIGHTEST = 1.5


def box_to_template() -> Array:
    affine = np.diag([*np.divide(BOX_MM, 2), 1])
    affine[:3, 3] = BOX_CENTRE_MM
    return affine


def voxels_to_box(shape: Sequence[int]) -> Array:
    """From the indices of a lattice to its box coordinates."""
    affine = np.diag([*(2 / np.maximum(np.subtract(shape, 1), 1)), 1])
    affine[:3, 3] = -1
    return affine


def mapped_lattice(shape: Sequence[int], affine: Array, like: Tensor) -> Tensor:
    """`affine` applied to each voxel index, (3, X, Y, Z)."""
    matrix = like.new_tensor(affine[:3]).view(3, 4, 1, 1, 1)
    x, y, z = (torch.arange(count, device=like.device) for count in shape)
    return (
        matrix[:, 3]
        + matrix[:, 0] * x[:, None, None]
        + matrix[:, 1] * y[:, None]
        + (matrix[:, 2] * z)
    )


def _blurred_onto(data: Tensor, affine: Array, blur_mm: float, shape: Sequence[int]) -> Tensor:
    """Blur and thin out along the stored axes, then read the result at the box's voxels."""
    matrices = []
    for count, sigma in zip(data.shape, blur_mm / Grid(data.shape, affine).spacing, strict=True):
        kept = np.linspace(0, count - 1, int(np.ceil(count / max(1, sigma))))
        distances = (kept[:, None] - np.arange(count)) / max(sigma, 0.01)
        # Cutting the tails keeps out denormal numbers, which are slow.
        kernel = np.exp(-0.5 * distances**2) * (abs(distances) < 4)
        matrices.append(data.new_tensor(kernel / kernel.sum(axis=1, keepdims=True)))
    to_data = voxels_to_box(data.shape) @ np.linalg.inv(affine)
    points = mapped_lattice(shape, to_data @ box_to_template() @ voxels_to_box(shape), data)
    return Sampler(points)(Separable(matrices)(data[None]))[0]


def _in_view(grid: Grid, shape: Sequence[int], like: Tensor) -> Tensor:
    """Which of the box's voxels the scan covers."""
    to_voxels = np.linalg.solve(grid.affine, box_to_template() @ voxels_to_box(shape))
    voxels = mapped_lattice(shape, to_voxels, like)
    ends = like.new_tensor(grid.shape).view(3, 1, 1, 1) - 0.5
    return ((voxels >= -0.5) & (voxels <= ends)).all(dim=0).to(like.dtype)


def scaled_brain(image: Array, brain: Array) -> Array:
    """0 outside the brain and about 1 in bright tissue, whatever the image's offset and scale."""
    values = image[brain]
    scaled = np.zeros(image.shape, np.float32)
    if values.size:
        dark, bright = np.percentile(
            values[:: 1 + values.size // 100_000], [0.1, _BRIGHT_PERCENTILE]
        )
        if bright > dark:
            scaled[brain] = np.clip((values - dark) / (bright - dark), 0, _BRIGHTEST)
    return scaled


def _pyramid(volume: Volume, spacings_mm: Sequence[float], device: str) -> list[Tensor]:
    data = torch.tensor(volume.data, dtype=torch.float32, device=device)
    return [
        _blurred_onto(data, volume.affine, _BLUR_PER_VOXEL * spacing, node_counts(BOX_MM, spacing))
        for spacing in spacings_mm
    ]


@lru_cache(maxsize=2)
def _template_pyramid(spacings_mm: tuple[float, ...], device: str) -> list[Tensor]:
    template = load_template()
    scaled = scaled_brain(template.t1.data, template.brain)
    return _pyramid(Volume(scaled, template.t1.affine), spacings_mm, device)


def image_pairs(
    scan: Volume, weight: Volume | None, spacings_mm: Sequence[float], device: str
) -> list[ImagePair]:
    """A pair for each spacing. The volumes' affines lead to template millimetres."""
    scans = _pyramid(scan, spacings_mm, device)
    weights = [_in_view(scan.grid, level.shape, level) for level in scans]
    if weight is not None:
        for in_view, given in zip(weights, _pyramid(weight, spacings_mm, device), strict=True):
            in_view.mul_(given)
    return list(map(ImagePair, _template_pyramid(tuple(spacings_mm), device), scans, weights))
