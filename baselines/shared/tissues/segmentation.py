"""Tissue segmentation by EM under the template's priors."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ....datasets.images.volume import Array
from ..atlas.template_space import Placed
from .atlas_mixture import Mixture, Voxels, brain_voxels, fit_mixture, moments, posteriors, refit

T1 = "t1|t1c"
_LEAST_PRIOR = 1e-6


def tissue_voxels(placed: Placed, modalities: Sequence[str]) -> Voxels:
    """These modalities' brain voxels, with priors for white matter, grey matter and fluid."""
    prepared = placed.prepared
    channels = prepared.channels[[prepared.modalities.index(name) for name in modalities]]
    return brain_voxels(channels, prepared.brain, placed.priors[0], placed.priors[1])


def t1_voxels(placed: Placed) -> Voxels:
    return tissue_voxels(placed, ["t1" if "t1" in placed.prepared.modalities else "t1c"])


def with_priors(voxels: Voxels, priors: Array | Sequence[Array]) -> Voxels:
    """The same voxels with other classes. `priors` (classes, N) need not sum to 1."""
    floored = np.maximum(np.asarray(priors, np.float32), _LEAST_PRIOR)
    return replace(voxels, atlas=floored / floored.sum(axis=0))


def mixture_from(values: Array, shares: Array) -> Mixture:
    """One Gaussian for each row of `shares`."""
    means, covariances = zip(*(moments(values, share) for share in shares), strict=True)
    count = len(shares)
    return Mixture(np.arange(count), np.ones(count), np.array(means), np.array(covariances))


def fit_tissues(
    voxels: Voxels, rounds: int, update: Callable[[Mixture, Array, Array], Mixture] = refit
) -> tuple[Mixture, Voxels]:
    """EM from the prior-weighted moments. The voxels come back without their bias field."""
    return fit_mixture(voxels, mixture_from(voxels.values, voxels.atlas), rounds, update)


def class_shares(mixture: Mixture, voxels: Voxels) -> Array:
    """Each class's posterior, (classes, N)."""
    return posteriors(mixture.log_joint(voxels.values, np.log(voxels.atlas)))[0]


def mahalanobis(mixture: Mixture, values: Array) -> Array:
    """Each voxel's distance from each Gaussian, (G, N)."""
    whiten = np.linalg.inv(np.linalg.cholesky(mixture.covariances)).astype(np.float32)
    centred = values - mixture.means.astype(np.float32)[:, :, None]
    return np.asarray(np.linalg.norm(whiten @ centred, axis=1))


def potts_shares(log_joint: Array, brain: Array, strength: float, rounds: int) -> Array:
    """Mean-field posteriors (classes, N), where each of six neighbours adds `strength` if alike."""
    count = log_joint.shape[1]
    padded = np.pad(brain, 1)
    numbers = np.full(padded.shape, count)
    numbers[padded] = np.arange(count)
    neighbours = [np.roll(numbers, step, axis)[padded] for axis in range(3) for step in (1, -1)]
    shares = np.zeros((len(log_joint), count + 1), np.float32)
    for _ in range(rounds + 1):
        agreement = sum(shares.take(each, axis=1) for each in neighbours)
        shares[:, :-1] = posteriors(log_joint + np.float32(strength) * agreement)[0]
    return shares[:, :-1]
