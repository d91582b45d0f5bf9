from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

from lesionbench.baselines.shared.registration.correlation import LocalCorrelation
from lesionbench.baselines.shared.registration.descent import minimise
from lesionbench.baselines.shared.registration.lddmm import (
    Energy,
    ImagePair,
    Level,
    least_jacobian,
    solve,
)
from lesionbench.baselines.shared.registration.operators import interpolation, lattice
from lesionbench.datasets.images.volume import Volume
from support.warps import dice, known_warp, read_at, world_points

BOX_MM = (90.0, 96.0, 84.0)
LEVELS = (Level(3, 12, 48, 200, 3, 15, sigma=0.01), Level(3, 6, 24, 100, 3, 15, sigma=0.01))
DEVICES = [
    "cpu",
    pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")),
]


class Phantom:
    """A textured ball with two dark ventricles, and the same after a known warp."""

    def __init__(self, seed=0):
        affine = np.diag([3.0, 3.0, 3.0, 1.0])
        affine[:3, 3] = np.divide(BOX_MM, -2)
        self.points = world_points(Volume(np.empty((31, 33, 29)), affine).grid)
        folded = np.abs(self.points) - (10, 0, 0)
        ventricles = np.linalg.norm(folded / (6, 18, 8), axis=-1) < 1
        texture = gaussian_filter(np.random.default_rng(seed).normal(0, 2, ventricles.shape), 1.5)
        image = (1 + texture) * (np.linalg.norm(self.points, axis=-1) < 38) * ~ventricles
        self.image = Volume(gaussian_filter(image, 0.6), affine)
        self.ventricles = Volume(ventricles.astype(float), affine)
        self.truth = known_warp(self.points, seed)
        self.scan = read_at(self.image, self.truth)

    def solve(self, scan=None, device="cpu", levels=LEVELS):
        arrays = self.image.data, self.scan if scan is None else scan, np.ones_like(self.scan)
        pair = ImagePair(*(torch.tensor(a, dtype=torch.float32, device=device) for a in arrays))
        return solve([pair] * len(levels), BOX_MM, levels)

    def found(self, solution):
        field = solution.displacement.cpu()
        dense = interpolation(field.shape[1:], self.scan.shape, field)(field)
        return self.points + dense.movedim(0, -1).numpy()

    def best_affine(self):
        """The affine closest to the true warp inside the ball."""
        rows = np.concatenate([self.points, np.ones((*self.scan.shape, 1))], axis=-1)
        inside = self.scan > 0.1
        return rows @ np.linalg.lstsq(rows[inside], self.truth[inside])[0]

    def ventricle_dice(self, points):
        return dice(*(read_at(self.ventricles, p) > 0.5 for p in (points, self.truth)))


def random_problem():
    random = torch.Generator().manual_seed(0)
    pair = ImagePair(*torch.rand(3, 9, 10, 8, generator=random, dtype=torch.float64))
    energy = Energy(pair, BOX_MM, Level(10, 16, 48, 100, 2, 1))
    shape = (2, 4, 3, *energy.stiffness.shape)
    return pair, energy, *torch.randn(shape, generator=random, dtype=torch.float64)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_lowers_the_energy_never_folds_and_beats_the_best_affine(seed, device):
    phantom = Phantom(seed)
    solution = phantom.solve(device=device)
    for energies in solution.energies:
        assert len(energies) > 5
        assert all(after < before for before, after in pairwise(energies))
    assert least_jacobian(solution.displacement, BOX_MM) > 0
    found = phantom.ventricle_dice(phantom.found(solution))
    assert found > max(0.9, phantom.ventricle_dice(phantom.best_affine()) + 0.1)


def test_inverted_contrast_and_a_bias_field_give_the_same_warp():
    phantom = Phantom()
    scan = (1.5 - phantom.scan) * (1 + phantom.points[..., 0] / 200)
    assert phantom.ventricle_dice(phantom.found(phantom.solve(scan))) > 0.9


def test_the_velocity_changes_with_time():
    velocity = Phantom().solve().velocity
    assert (velocity[0] - velocity[-1]).norm() > 0.1 * velocity[0].norm()


def test_a_larger_alpha_gives_a_smoother_map():
    def roughness(alpha):
        levels = [replace(LEVELS[1], alpha_mm2=alpha)]
        return Phantom().solve(levels=levels).displacement.diff(n=2, dim=1).norm()

    assert roughness(2000) < 0.7 * roughness(10)


def test_the_same_input_gives_the_same_bits():
    assert torch.equal(Phantom().solve().displacement, Phantom().solve().displacement)


def test_a_blank_scan_moves_nothing():
    phantom = Phantom()
    assert not phantom.solve(np.zeros_like(phantom.scan)).displacement.any()


def test_a_search_that_would_fold_is_held_back():
    phantom = Phantom()
    noise = np.random.default_rng(0).random(phantom.scan.shape)
    reckless = Level(3, 3, 6, 0, 1, 30, time_steps=1, sigma=1e-5)
    displacement = phantom.solve(noise, levels=[reckless]).displacement
    assert least_jacobian(displacement, BOX_MM) > 0
    assert least_jacobian(1.2 * displacement, BOX_MM) < 0


def test_the_gradient_matches_finite_differences():
    _, energy, point, direction = random_problem()
    for step in range(len(point)):
        nudge = torch.zeros_like(point)
        nudge[step] = 1e-7 * direction[step]
        expected = (energy(point + nudge)[0] - energy(point - nudge)[0]) / 2
        assert float((energy(point)[1] * nudge).sum()) == pytest.approx(float(expected), rel=1e-4)


def test_the_gradient_matches_autograd():
    _, energy, point, _ = random_problem()
    value, gradient = energy(point.requires_grad_())
    torch.testing.assert_close(gradient, torch.autograd.grad(value, point)[0])


def test_every_tensor_stays_on_the_images_device():
    # Like CUDA, the meta device refuses to mix with tensors on the CPU.
    pair = ImagePair(*torch.empty(3, 9, 10, 8, device="meta"))
    energy = Energy(pair, BOX_MM, LEVELS[0])
    value, gradient = energy(torch.empty(4, 3, *energy.stiffness.shape, device="meta"))
    assert value.is_meta
    assert gradient.is_meta


def test_the_cost_is_one_minus_the_squared_correlation_in_each_window():
    target, image = 100 * np.random.default_rng(0).random((2, 4, 5, 6))
    expected = []
    for voxel in np.ndindex(target.shape):
        window = tuple(slice(max(0, at - 1), at + 2) for at in voxel)
        expected.append(1 - np.corrcoef(target[window].ravel(), image[window].ravel())[0, 1] ** 2)
    correlation = LocalCorrelation(torch.tensor(target), torch.ones(4, 5, 6).double(), radius=1)
    assert float(correlation(torch.tensor(image))[0]) == pytest.approx(np.mean(expected), rel=1e-5)


def test_a_voxel_without_weight_has_no_effect():
    pair, *_ = random_problem()
    weight = (pair.weight > 0.3).double()
    plain, spoilt = (
        LocalCorrelation(scan, weight, radius=2)(pair.template)
        for scan in (pair.scan, pair.scan + 5 * (1 - weight))
    )
    torch.testing.assert_close(plain, spoilt)


def test_the_jacobian_of_a_linear_map_is_its_determinant():
    matrix = torch.tensor([[1.2, 0.3, 0.0], [-0.1, 0.7, 0.2], [0.4, 0.0, -0.9]])
    points = lattice((4, 5, 6), matrix) * torch.tensor(BOX_MM).view(3, 1, 1, 1) / 2
    displacement = torch.einsum("ab,bxyz->axyz", matrix, points) - points
    assert least_jacobian(displacement, BOX_MM) == pytest.approx(float(matrix.det()), abs=1e-5)


def test_descent_solves_a_badly_scaled_quadratic():
    scales = torch.logspace(0, 3, 6, dtype=torch.float64)
    point, _ = minimise(
        lambda x: ((scales * (x - 1) ** 2).sum() / 2, scales * (x - 1)), 0 * scales, 60
    )
    torch.testing.assert_close(point, torch.ones_like(point), atol=1e-3, rtol=0)
