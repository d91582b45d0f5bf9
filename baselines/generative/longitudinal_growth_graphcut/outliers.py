"""One visit's tumour probability in each modality, from a generative model of normal tissue."""

from collections.abc import Sequence

import numpy as np

from ....datasets.images.volume import Array
from ...shared.tissues.atlas_mixture import GREY, WHITE, posteriors
from ...shared.tissues.first_guess import quartile_moments

# From the widest appearance of a tumour to the narrowest, with the side on which it shows.
SIGNS = {"flair": 1, "t2": 1, "t1c": 1, "t1": -1}

_ROUNDS = 8
_LEAST_PRIOR = 0.01
_LEAST_VARIANCE = 0.01
_TUMOUR_DENSITY = 0.2
_FIRST_CHANCE, _LEAST_CHANCE, _MOST_CHANCE = 0.05, 0.005, 0.9
_CHANCE_BLUR_MM = 3


def tumour_probabilities(
    channels: Array, modalities: Sequence[str], priors: Array, brain: Array, spacing_mm: float
) -> Array:
    """Like `channels`, whose first shows most of the tumour.

    A voxel's tissue is shared by the channels. In each it is either that tissue's Gaussian or
    tumour, which is uniform on one side. The chance of tumour is a smooth map shared by all.
    """
    from scipy.ndimage import gaussian_filter

    signs = np.array([[SIGNS[name]] for name in modalities], np.float32)
    values = channels[:, brain] * signs
    atlas = np.maximum(priors[:, brain], _LEAST_PRIOR)
    means, variances = (each[..., None] for each in quartile_moments(values, atlas))
    variances = variances + _LEAST_VARIANCE
    chance, found = np.full(values.shape[1], _FIRST_CHANCE, np.float32), np.zeros_like(channels)
    for _ in range(_ROUNDS):
        squares = (values - means) ** 2
        normal = np.exp(-np.minimum(squares / (2 * variances), 40)) / np.sqrt(2 * np.pi * variances)
        normal *= 1 - chance
        beyond = values > np.where(signs > 0, np.maximum(means[WHITE], means[GREY]), means[WHITE])
        either = normal + chance * np.float32(_TUMOUR_DENSITY) * beyond
        tissues = posteriors(np.log(atlas) + np.log(either).sum(axis=1))[0]
        healthy = tissues[:, None] * (normal / either)
        found[:, brain] = np.clip(1 - healthy.sum(axis=0), 0, 1)
        sizes = healthy.sum(axis=2, keepdims=True) + 1e-6
        means = (healthy * values).sum(axis=2, keepdims=True) / sizes
        variances = (healthy * squares).sum(axis=2, keepdims=True) / sizes + _LEAST_VARIANCE
        chance = gaussian_filter(found[0], _CHANCE_BLUR_MM / spacing_mm)[brain]
        chance = chance.clip(_LEAST_CHANCE, _MOST_CHANCE)
    return found
