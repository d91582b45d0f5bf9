"""Large deformation diffeomorphic metric mapping between two images on one lattice.

The unknown is a velocity field v_t for t in [0, 1]. With φ its flow, the energy is

    E(v) = ½ ∫ ‖S v_t‖² dt + M(template ∘ φ⁻¹, scan) / (2σ²),    S = Id − α·Laplacian,

where M is the local correlation cost, and the norm and M are means over the box. v is a cosine
series, in which S is diagonal. The optimiser moves the coefficients of S v, so that a step in v
is smoothed by the kernel (S*S)⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from .correlation import LocalCorrelation
from .descent import minimise
from .operators import Sampler, cosine_series, interpolation, lattice


@dataclass(frozen=True)
class Level:
    """One stage of the coarse-to-fine search."""

    image_mm: float
    flow_mm: float  # between the nodes that are carried along the flow
    wavelength_mm: float  # the shortest in the velocity field
    alpha_mm2: float
    radius: int  # of the correlation window, in voxels
    iterations: int
    time_steps: int = 4
    sigma: float = 0.04


@dataclass(frozen=True)
class ImagePair:
    """What a level matches. The first and last voxel of each axis lie on the box's faces."""

    template: Tensor
    scan: Tensor
    weight: Tensor


@dataclass(frozen=True)
class Solution:
    displacement: Tensor  # φ⁻¹(x) − x in mm, (3, X, Y, Z) on a lattice that spans the box
    velocity: Tensor  # cosine coefficients in mm, (time step, 3, modes, modes, modes)
    energies: list[list[float]]  # for each level, at its start and after each iteration


def node_counts(box_mm: Sequence[float], spacing_mm: float) -> tuple[int, ...]:
    return tuple(max(2, round(side / spacing_mm) + 1) for side in box_mm)


class Energy:
    """E at one level, as a function of the cosine coefficients of S v."""

    def __init__(self, pair: ImagePair, box_mm: Sequence[float], level: Level) -> None:
        like = self._template = pair.template[None]
        nodes = node_counts(box_mm, level.flow_mm)
        modes = node_counts(box_mm, level.wavelength_mm / 2)
        self._steps, self._match_weight = level.time_steps, 1 / (2 * level.sigma**2)
        self._correlation = LocalCorrelation(pair.scan, pair.weight, level.radius)
        self._series = cosine_series(modes, nodes, like)
        self._to_image = interpolation(nodes, pair.scan.shape, like)
        self._nodes = lattice(nodes, like)
        self._half_box_mm = like.new_tensor(box_mm).view(3, 1, 1, 1) / 2

        orders = (lattice(modes, like) + 1) / 2 * (like.new_tensor(modes).view(3, 1, 1, 1) - 1)
        wavenumbers = torch.pi * orders / (2 * self._half_box_mm)
        self.stiffness = 1 + level.alpha_mm2 * wavenumbers.square().sum(0)
        self._to_move = -1 / (self.stiffness * self._half_box_mm * self._steps)

    def _trace(self, coefficients: Tensor) -> tuple[Tensor, Tensor, list[Sampler]]:
        """Carry the nodes back from t = 1 to 0. Also returns each step's moves and samplers."""
        moves = self._series(coefficients * self._to_move)
        points = self._nodes + moves[-1]
        samplers: list[Sampler] = []
        for step in reversed(range(self._steps - 1)):
            samplers.insert(0, Sampler(points))
            points = points + samplers[0](moves[step])
        return points, moves, samplers

    def displacement(self, coefficients: Tensor) -> Tensor:
        return (self._trace(coefficients)[0] - self._nodes) * self._half_box_mm

    def __call__(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """E and its gradient, which is the exact adjoint of the steps that give E."""
        points, moves, samplers = self._trace(coefficients)
        warp = Sampler(self._to_image(points))
        mismatch, to_warped = self._correlation(warp(self._template)[0])
        energy = coefficients.square().sum() / (2 * self._steps) + self._match_weight * mismatch

        to_points = self._to_image.transposed(warp.point_gradient(self._template, to_warped[None]))
        to_moves = []
        for step, sampler in enumerate(samplers):
            to_move, through_move = sampler.gradients(moves[step], to_points)
            to_moves.append(to_move)
            to_points = to_points + through_move
        matching = self._series.transposed(torch.stack([*to_moves, to_points])) * self._to_move
        return energy, coefficients / self._steps + self._match_weight * matching


def least_jacobian(displacement: Tensor, box_mm: Sequence[float]) -> float:
    """The smallest Jacobian determinant of the trilinear map, over all corners of all cells."""
    counts = displacement.shape[1:]
    edges = []
    for axis in range(3):
        edge = displacement.diff(dim=axis + 1) * (counts[axis] - 1) / box_mm[axis]
        edge[axis] += 1
        edges.append(edge)
    least = []
    for x, y, z in product((slice(None, -1), slice(1, None)), repeat=3):
        normal = torch.linalg.cross(edges[0][:, :, y, z], edges[1][:, x, :, z], dim=0)
        least.append((normal * edges[2][:, x, y, :]).sum(0).min())
    return float(torch.stack(least).min())


def _refined(velocity: Tensor, time_steps: int, modes: Sequence[int]) -> Tensor:
    """The same velocity field, with more time steps and more cosines."""
    refined = velocity.new_zeros(time_steps, 3, *modes)
    x, y, z = velocity.shape[2:]
    refined[..., :x, :y, :z] = velocity[torch.arange(time_steps) * len(velocity) // time_steps]
    return refined


def solve(pairs: Sequence[ImagePair], box_mm: Sequence[float], levels: Sequence[Level]) -> Solution:
    """Minimise E level by level; each starts from the velocity that the one before found."""
    velocity = pairs[0].scan.new_zeros(1, 3, 1, 1, 1)
    energies = []
    for pair, level in zip(pairs, levels, strict=True):
        energy = Energy(pair, box_mm, level)
        start = _refined(velocity, level.time_steps, energy.stiffness.shape) * energy.stiffness
        coefficients, history = minimise(energy, start, level.iterations)
        velocity = coefficients / energy.stiffness
        energies.append(history)

    # A flow cannot fold, but its discrete form can. A slower one folds less, and v = 0 never.
    while least_jacobian(displacement := energy.displacement(coefficients), box_mm) <= 0:
        coefficients = 0.95 * coefficients
    return Solution(displacement, coefficients / energy.stiffness, energies)
