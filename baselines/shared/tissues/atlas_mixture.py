"""A Gaussian mixture on one scan's log intensities, under an atlas and with a bias field."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ....datasets.images.volume import Array
from ....datasets.preprocessing.intensity import UNITS_PER_LEVEL

WHITE, GREY, FLUID = range(3)

_TISSUE_LEVEL = 100
_DARKEST_SHARE = 0.05
_LEAST_PRIOR = 1e-3
_LEAST_VARIANCE = 1e-4
_TYPICAL_DEVIATIONS = 4
_MOST_VOXELS_FITTED = 40_000
_CONVERGED = 1e-5


@dataclass(frozen=True, eq=False)
class Voxels:
    """The N voxels of `brain`: log intensities (C, N) and each tissue's prior (tissues, N)."""

    brain: Array
    values: Array
    atlas: Array

    def volume(self, values: Array, outside: float = 0) -> Array:
        volume = np.full(self.brain.shape, outside, values.dtype)
        volume[self.brain] = values
        return volume


def brain_voxels(channels: Array, brain: Array, white: Array, grey: Array) -> Voxels:
    """From prepared channels, with tissue at 100 before the logarithm. The rest is fluid."""
    ratios = np.maximum(channels[:, brain] / UNITS_PER_LEVEL + 1, _DARKEST_SHARE)
    atlas = np.maximum([white[brain], grey[brain], 1 - white[brain] - grey[brain]], _LEAST_PRIOR)
    values = np.ascontiguousarray(np.log(_TISSUE_LEVEL * ratios), np.float32)
    return Voxels(brain, values, (atlas / atlas.sum(axis=0)).astype(np.float32))


@dataclass(frozen=True, eq=False)
class Mixture:
    """G Gaussians. Each has a row of the atlas in `tissues`, and its weight within that tissue."""

    tissues: Array
    weights: Array
    means: Array
    covariances: Array

    def log_joint(self, values: Array, log_priors: Array) -> Array:
        """(G, N), from values (C, N) and the tissues' log priors."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariances))
        scales = np.log(np.maximum(self.weights, 1e-30)) + np.linalg.slogdet(whiten)[1]
        joint = log_priors[self.tissues] + scales.astype(np.float32)[:, None]
        for row, matrix, mean in zip(joint, whiten, self.means, strict=True):
            distances = matrix.astype(np.float32) @ (values - mean.astype(np.float32)[:, None])
            row -= 0.5 * np.einsum("cn,cn->n", distances, distances)
        return np.asarray(joint)


def posteriors(log_joint: Array) -> tuple[Array, Array]:
    """Each component's share of each voxel, and the voxel's log-likelihood."""
    peak = log_joint.max(axis=0)
    # Subnormal numbers would slow down every later product.
    shares = np.exp(np.maximum(log_joint - peak, -50))
    totals = shares.sum(axis=0)
    return shares / totals, peak + np.log(totals)


def moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and covariance of values (C, N)."""
    shares = weights.astype(float) + 1e-12
    shares /= shares.sum()
    mean = values @ shares
    centred = values - mean[:, None]
    return mean, (centred * shares) @ centred.T + _LEAST_VARIANCE * np.eye(len(mean))


def typical(values: Array, prior: Array) -> Array:
    """A tissue's prior, less the voxels far from its median, where the atlas is likely wrong."""
    likely = values[:, prior >= prior.max() / 2]
    median = np.median(likely, axis=1, keepdims=True)
    deviation = np.median(np.abs(likely - median), axis=1, keepdims=True)
    return np.asarray(prior * (np.abs(values - median) <= _TYPICAL_DEVIATIONS * deviation).all(0))


def refit(mixture: Mixture, values: Array, shares: Array) -> Mixture:
    """The usual M-step."""
    means, covariances = zip(*(moments(values, share) for share in shares), strict=True)
    counts = shares.sum(axis=1, dtype=float) + 1e-6
    weights = counts / np.bincount(mixture.tissues, counts)[mixture.tissues]
    return Mixture(mixture.tissues, weights, np.array(means), np.array(covariances))


def fit_mixture(
    voxels: Voxels,
    mixture: Mixture,
    rounds: int,
    update: Callable[[Mixture, Array, Array], Mixture] = refit,
    bias_degree: int = 3,
) -> tuple[Mixture, Voxels]:
    """Generalised EM with `update` as its M-step. The voxels come back without their bias."""
    every = slice(None, None, -(-voxels.values.shape[1] // _MOST_VOXELS_FITTED))
    places = np.array(np.nonzero(voxels.brain), np.float32)
    places = (places - places.mean(axis=1, keepdims=True)) / (places.std(axis=1)[:, None] + 1)
    basis = np.array(list(_polynomials(places[:, every], bias_degree)))
    observed, log_priors = voxels.values[:, every].copy(), np.log(voxels.atlas[:, every])
    coefficients, before = np.zeros((len(observed), len(basis)), np.float32), -np.inf
    values = observed
    for _ in range(rounds):
        shares, likelihoods = posteriors(mixture.log_joint(values, log_priors))
        likelihood = likelihoods.mean(dtype=float)
        if abs(likelihood - before) < _CONVERGED * abs(likelihood):
            break
        before, mixture = likelihood, update(mixture, values, shares)
        if bias_degree:
            coefficients = _bias(observed, basis, shares, mixture)
            values = observed - coefficients @ basis
    corrected = voxels.values.copy()
    for column, term in zip(coefficients.T, _polynomials(places, bias_degree), strict=True):
        corrected -= column[:, None] * term
    return mixture, replace(voxels, values=corrected)


def _polynomials(places: Array, degree: int) -> Iterator[Array]:
    """Each has a mean of 0, so that the field cannot move the Gaussians."""
    for powers in product(range(degree + 1), repeat=3):
        if 0 < sum(powers) <= degree:
            term = np.repeat(places, powers, axis=0).prod(axis=0)
            yield term - term.mean()


def _bias(observed: Array, basis: Array, shares: Array, mixture: Mixture) -> Array:
    """The field's coefficients (C, B), by least squares weighted with each voxel's precision."""
    precisions = np.linalg.inv(mixture.covariances)
    weights = np.tensordot(precisions.astype(np.float32), shares, (0, 0))
    pulls = np.einsum("gcd,gd->cg", precisions, mixture.means).astype(np.float32) @ shares
    residuals = np.einsum("cdn,dn->cn", weights, observed) - pulls
    normal = np.block([[(basis * weight) @ basis.T for weight in row] for row in weights])
    solution = np.linalg.lstsq(normal.astype(float), (residuals @ basis.T).ravel())[0]
    return np.asarray(solution.reshape(len(observed), -1), np.float32)
