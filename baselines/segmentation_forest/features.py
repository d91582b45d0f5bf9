"""Local texture, asymmetry and place."""

from collections.abc import Iterator

import numpy as np

from ...datasets.images.resampling import resample
from ...datasets.images.volume import Array
from ..blocks.forests import filters
from ..blocks.forests.bank import FeatureBank

_SIDES = (3, 5)
_PERCENTILES = (10, 25, 50, 75, 90)
_BINS = 32
_DIFFUSED = ("t1c", "t2")
_BRIGHT_LESION = ("tmax", "dwi", "flair", "t2")
_MAPS = ("adc", "cbf", "cbv", "tmax", "ttp")


def textures_and_place(bank: FeatureBank) -> list[Array]:
    intensities, places = bank.intensities(), bank.coordinates()
    blocks = [intensities, places, _unscaled_maps(bank), (places[:1] < 0) == _is_left(bank)]
    mirrored = bank.mirrored(2 * float(bank.grid.spacing[0]))
    blocks += [own - other for own, other in zip(intensities, mirrored, strict=True)]
    for channel, name in enumerate(bank.modalities or [""] * len(intensities)):
        alone = bank.with_images(bank.images[channel, None], keep=bank.keep)
        blocks += alone.filtered(_textures, name in _DIFFUSED)
    return blocks


def _unscaled_maps(bank: FeatureBank) -> Array:
    """Maps whose values have units, as they were measured."""
    images = [bank.source[name] for name in _MAPS if bank.source and name in bank.modalities]
    values = [resample(image, bank.grid).data[bank.brain] for image in images]
    return np.reshape(values, (len(values), len(bank.everywhere)))


def _is_left(bank: FeatureBank) -> bool:
    """The side with the longer Tmax, or else the brighter one. On T1 alone, the darker."""
    values = bank.only(*_BRIGHT_LESION).intensities()[0]
    evidence = values if "tmax" in bank.modalities else np.maximum(values, 0) ** 2
    if bank.modalities == ("t1",):
        evidence = -values
    return bool((evidence - evidence.mean())[bank.coordinates()[0] < 0].sum() > 0)


def _textures(image: Array, diffuse: bool) -> Iterator[Array]:
    image = _diffused(image) if diffuse else image
    yield (slope := filters.gradient_magnitude(image, 1))
    for side in _SIDES:
        mean, variance, *shape = filters.local_moments(image, side, 4)
        signal = (mean - image.min()) / (np.sqrt(variance) + 1e-3)
        yield from (mean, variance, *shape, signal)
        yield from filters.local_entropy(image, side, _BINS, energy=True)
        yield from filters.local_percentiles(image, side, _PERCENTILES)
        yield from filters.local_moments(slope, side)


def _diffused(image: Array) -> Array:
    import SimpleITK as sitk  # noqa: N813

    smooth = sitk.GradientAnisotropicDiffusion(
        sitk.GetImageFromArray(image), timeStep=1 / 16, conductanceParameter=1, numberOfIterations=5
    )
    return np.asarray(sitk.GetArrayFromImage(smooth))
