"""Linear operators on 3D lattices, each with the transpose that a gradient needs.

A position is given in box coordinates: -1 at the first node of an axis and 1 at the last.
Vector fields have the shape (3, X, Y, Z).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

_OPTIONS = (0, 1, True)  # trilinear, border padding, aligned corners


@dataclass(frozen=True)
class Separable:
    """One matrix per axis. At these sizes, products are faster than convolutions or FFTs."""

    matrices: Sequence[Tensor]

    def __call__(self, fields: Tensor) -> Tensor:
        along_x, along_y, along_z = self.matrices
        fields = along_y @ (fields @ along_z.T)
        return (along_x @ fields.flatten(-2)).view(*fields.shape[:-3], -1, *fields.shape[-2:])

    def transposed(self, fields: Tensor) -> Tensor:
        return Separable([matrix.T for matrix in self.matrices])(fields)


def _indices(count: int, like: Tensor) -> Tensor:
    return torch.arange(count, dtype=like.dtype, device=like.device)


def window_sums(shape: Sequence[int], radius: int, like: Tensor) -> Separable:
    """The sum over a cube around each voxel. It is its own transpose."""
    axes = [_indices(count, like) for count in shape]
    return Separable([((axis[:, None] - axis).abs() <= radius).to(like.dtype) for axis in axes])


def interpolation(source: Sequence[int], target: Sequence[int], like: Tensor) -> Separable:
    """Trilinear interpolation from one lattice on the box to another."""
    matrices = []
    for old, new in zip(source, target, strict=True):
        places = _indices(new, like) * (old - 1) / (new - 1)
        matrices.append((1 - (places[:, None] - _indices(old, like)).abs()).clamp_min(0))
    return Separable(matrices)


def cosine_series(modes: Sequence[int], nodes: Sequence[int], like: Tensor) -> Separable:
    """From coefficients to values at the nodes. Each cosine has a mean square of 1 on the box."""
    matrices = []
    for mode_count, node_count in zip(modes, nodes, strict=True):
        angles = _indices(node_count, like) * torch.pi / (node_count - 1)
        cosines = torch.cos(angles[:, None] * _indices(mode_count, like))
        cosines[:, 1:] *= 2**0.5
        matrices.append(cosines)
    return Separable(matrices)


def lattice(shape: Sequence[int], like: Tensor) -> Tensor:
    """The position of each node."""
    axes = [2 * _indices(count, like) / (count - 1) - 1 for count in shape]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"))


class Sampler:
    """Trilinear reading of fields at `points`, (3, X, Y, Z). Past the box, the edge continues."""

    def __init__(self, points: Tensor) -> None:
        # torch lists a point's coordinates from the last axis to the first.
        self._grid = torch.stack(points.unbind()[::-1], dim=-1)

    def __call__(self, fields: Tensor) -> Tensor:
        values = torch.nn.functional.grid_sample(
            *self._by_slice(fields), padding_mode="border", align_corners=True
        )
        return values[:, :, 0].transpose(0, 1)

    def gradients(self, fields: Tensor, upstream: Tensor) -> tuple[Tensor, Tensor]:
        """Carry a gradient on the values read back to the fields, and to the points."""
        to_fields, to_points = torch.ops.aten.grid_sampler_3d_backward(
            upstream[None], fields[None], self._grid[None], *_OPTIONS, [True, True]
        )
        return to_fields[0], _as_field(to_points[0])

    def point_gradient(self, fields: Tensor, upstream: Tensor) -> Tensor:
        """The second half of `gradients`, for less."""
        _, to_points = torch.ops.aten.grid_sampler_3d_backward(
            upstream.transpose(0, 1)[:, :, None], *self._by_slice(fields), *_OPTIONS, [False, True]
        )
        return _as_field(to_points[:, 0])

    def _by_slice(self, fields: Tensor) -> tuple[Tensor, Tensor]:
        """One batch item per slice, because torch shares only a batch out among CPU threads."""
        return fields.expand(len(self._grid), *fields.shape), self._grid[:, None]


def _as_field(grid: Tensor) -> Tensor:
    return torch.stack(grid.unbind(-1)[::-1])
