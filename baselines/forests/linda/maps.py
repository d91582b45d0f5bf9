"""The images that LINDA's forests look at, from channels (C, X, Y, Z) in template space.

The first channel is the T1. The grid is symmetric about the midline, so a flip is the mirror image.
"""

from collections.abc import Iterable

import numpy as np

from ....datasets.images.volume import Array
from ...shared.atlas.template_space import Atlas
from ...shared.forests.filters import gaussian, gradient_magnitude
from ...shared.forests.intensities import three_tissues

_SIGMA_MM = 2.0
_MOST_TRUSTED_LOSS = 0.4
_LESION_WEIGHT = 1e-3


def unit(volume: Array, tail_percent: float = 0) -> Array:
    """From 0 to 1, after clamping both tails."""
    if tail_percent:
        low, high = np.percentile(volume[::2, ::2, ::2], [tail_percent, 100 - tail_percent])
    else:
        low, high = volume.min(), volume.max()
    return np.asarray(np.clip((volume - low) / ((high - low) or 1), 0, 1), np.float32)


def _smooth(image: Array, atlas: Atlas) -> Array:
    return gaussian(image, _SIGMA_MM / float(atlas.grid.spacing[0]))


def darker_than_mirror(t1: Array, atlas: Atlas) -> Array:
    """The first guess at the lesion, which needs no more than an affine alignment."""
    smooth = _smooth(t1, atlas)
    loss = np.maximum(smooth[::-1] - smooth, 0) * atlas.brain
    return np.asarray(unit(loss) > _MOST_TRUSTED_LOSS)


def tissues(t1: Array, brain: Array) -> Array:
    """1 to 3 from dark to bright, and 0 outside the brain."""
    labels = np.zeros(t1.shape, np.uint8)
    labels[brain] = 1 + three_tissues(t1[brain])
    return labels


def _comparable(channels: Array, atlas: Atlas) -> Array:
    """The tissues, then each channel's smoothed image and its asymmetry."""
    maps = [tissues(channels[0], atlas.brain).astype(np.float32)]
    for image in channels:
        maps += [unit(_smooth(image, atlas), 0.1), unit(image[::-1] - image, 1)]
    return np.array(maps)


def control_maps(cases: Iterable[tuple[Array, Array]], atlas: Atlas) -> Array:
    """Mean maps of the healthy voxels, from each case's channels and lesion, either way round."""
    sums = counts = np.zeros((), np.float32)
    for channels, lesion in cases:
        for way in (np.s_[..., :, :, :], np.s_[..., ::-1, :, :]):
            unhealthy = np.array(
                [lesion[way], *[lesion[way], lesion | lesion[::-1]] * len(channels)]
            )
            # Not 0, so that a place where every case has a lesion still has a mean.
            weights = np.where(unhealthy, np.float32(_LESION_WEIGHT), np.float32(1))
            sums = sums + weights * _comparable(channels[way], atlas)
            counts = counts + weights
    return np.asarray(sums / counts)


def feature_maps(channels: Array, controls: Array, atlas: Atlas) -> Array:
    """The tissues and their departure from the controls, then four maps for each channel."""
    own = _comparable(channels, atlas)
    excess = own - controls
    maps = [own[0], unit(-excess[0])]
    for image, intensity, asymmetry in zip(channels, excess[1::2], excess[2::2], strict=True):
        maps += [unit(gradient_magnitude(image)), unit(-intensity, 1), unit(asymmetry), image]
    return np.array(maps)
