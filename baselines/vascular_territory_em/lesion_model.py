"""Outliers of a healthy mixture, their vote for a territory, and the lesion class that follows."""

from collections.abc import Callable

import numpy as np

from ...datasets.images.resampling import bounding_box
from ...datasets.images.volume import Array
from ..blocks.atlas_mixture import GREY, Mixture, Voxels, posteriors, refit
from ..blocks.smoothing import FWHM_PER_SIGMA, smoothed
from ..blocks.tissues import class_shares, fit_tissues, mahalanobis, mixture_from, with_priors

_SIGMA_MM = 3
_MOST_PRIOR = 0.95
_CONVERGED = 1e-4


def lesion_atlas(outliers: Array, territories: Array, spacing_mm: float) -> Array:
    """In each territory, its smoothed outliers times its share of the vote."""
    atlas = np.zeros(outliers.shape, np.float32)
    for number in np.setdiff1d(territories[outliers], [0]):
        inside = territories == number
        box = bounding_box(inside)
        density = smoothed(outliers[box] & inside[box], FWHM_PER_SIGMA * _SIGMA_MM, spacing_mm)
        density *= inside[box]
        atlas[box] += density * (density.sum() / np.count_nonzero(outliers))
    return np.minimum(atlas, _MOST_PRIOR)


def healthy_model(voxels: Voxels, kappa: float, rounds: int) -> tuple[Mixture, Voxels, Array]:
    """Robust EM: the mixture, the voxels without their bias, and which of them are outliers."""

    def are_outliers(mixture: Mixture, values: Array) -> Array:
        return np.asarray(mahalanobis(mixture, values).min(axis=0) > kappa)

    def update(mixture: Mixture, values: Array, shares: Array) -> Mixture:
        # In place, so that the outliers do not pull the bias field either.
        shares *= ~are_outliers(mixture, values)
        return refit(mixture, values, shares)

    mixture, voxels = fit_tissues(voxels, rounds, update)
    return mixture, voxels, are_outliers(mixture, voxels.values)


def lesion_posterior(
    voxels: Voxels,
    prior_from: Callable[[Array], Array],
    kappa: float,
    rounds: int,
    bright: int | None = None,
) -> Array:
    """Both runs of EM. `prior_from` turns a mask into the lesion's prior, both as volumes.

    With `bright`, a lesion must be brighter than grey matter in that channel.
    """
    mixture, voxels, lesion = healthy_model(voxels, kappa, rounds)
    allowed = True if bright is None else voxels.values[bright] > mixture.means[GREY, bright]
    lesion &= allowed
    shares, before = np.vstack([class_shares(mixture, voxels) * ~lesion, lesion]), -np.inf
    for number in range(rounds):
        prior = prior_from(voxels.volume(shares[-1] > 0.5))[voxels.brain] * allowed
        if not prior.any():
            return np.zeros(len(prior), np.float32)
        if not number:
            shares[-1] *= prior
        log_priors = np.log(with_priors(voxels, [*voxels.atlas * (1 - prior), prior]).atlas)
        log_priors[-1, prior == 0] = -np.inf
        mixture = mixture_from(voxels.values, shares)
        shares, likelihoods = posteriors(mixture.log_joint(voxels.values, log_priors))
        likelihood = likelihoods.mean(dtype=float)
        if abs(likelihood - before) < _CONVERGED * abs(likelihood):
            break
        before = likelihood
    return np.asarray(shares[-1])
