"""Lesion as white matter with a wider Gaussian, fitted to one scan and then sampled."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.atlas_mixture import (
    FLUID,
    GREY,
    WHITE,
    Mixture,
    Voxels,
    fit_mixture,
    moments,
    posteriors,
)

_TISSUES = np.array([WHITE, WHITE, WHITE, GREY, FLUID])
_NORMAL, _LESION, _OUTLIER, _GREY, _FLUID = range(5)
_OUTLIER_WEIGHT, _OUTLIER_VARIANCE = 0.05, 1e6
_IMPOSSIBLE = -1e4


def _tied(
    widening: float, prior: float, _: Mixture | None, values: Array, shares: Array
) -> Mixture:
    """The M-step, in which lesion has the white matter's mean and `widening` times its spread."""
    weights = shares[_NORMAL] + shares[_LESION] / widening
    mean, covariance = moments(values, weights)
    covariance *= weights.sum() / (shares[_NORMAL] + shares[_LESION]).sum()
    others = [moments(values, shares[row]) for row in (_GREY, _FLUID)]
    white = [covariance, widening * covariance, _OUTLIER_VARIANCE * np.eye(len(mean))]
    inliers = 1 - _OUTLIER_WEIGHT
    return Mixture(
        _TISSUES,
        np.array([inliers * (1 - prior), inliers * prior, _OUTLIER_WEIGHT, 1, 1]),
        np.array([mean] * 3 + [each for each, _ in others]),
        np.array(white + [each for _, each in others]),
    )


def lesion_evidence(
    voxels: Voxels, bright: int, widening: float, prior: float, rounds: int, bias_degree: int
) -> Array:
    """Per brain voxel, the log of how much likelier its intensities are with a lesion there."""
    update = partial(_tied, widening, prior)
    from_atlas = voxels.atlas[_TISSUES] * np.array([1, 0, 0, 1, 1])[:, None]
    mixture, voxels = fit_mixture(
        voxels, update(None, voxels.values, from_atlas), rounds, update, bias_degree
    )
    joint = mixture.log_joint(voxels.values, np.log(voxels.atlas))
    joint[_NORMAL] -= np.log(1 - prior)
    _, healthy = posteriors(np.delete(joint, _LESION, axis=0))
    is_bright = voxels.values[bright] > mixture.means[_NORMAL, bright]
    return np.where(is_bright, joint[_LESION] - np.log(prior) - healthy, _IMPOSSIBLE)


def sample_lesions(
    evidence: Array,
    start: Array,
    shape_odds: Callable[[Array], Array],
    kept: Iterable[bool],
    random: np.random.Generator,
) -> Array:
    """Block Gibbs sampling from the mask `start`: the mean of the sweeps that are kept."""
    mask, votes, count = start, np.zeros(start.shape, np.float32), 0
    for keep in kept:
        odds = np.clip(evidence + shape_odds(mask), -30, 30)
        mask = random.random(mask.shape, np.float32) * (1 + np.exp(-odds)) < 1
        votes += mask & keep
        count += keep
    return votes / np.float32(count)
