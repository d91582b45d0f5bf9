"""What each stage of the cascade sees."""

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.forests import filters
from ..blocks.forests.bank import FeatureBank

_BRIGHT, _DARK = (50, 75, 90), (10, 25)
_USUAL_RANGE = (20, 99)
_RANGES = {"flair": (30, 90)}
_PERFUSION_RANGES = {"t1": (30, 90), "t1c": (30, 90), "dwi": (20, 90), "ttp": (20, 50)}


def _has_perfusion(bank: FeatureBank) -> bool:
    return not {"ttp", "tmax"}.isdisjoint(bank.modalities)


def rescaled(bank: FeatureBank) -> FeatureBank:
    """Two percentiles of each modality go to 0 and 1. Tmax stays as it is."""
    ranges, images = _PERFUSION_RANGES if _has_perfusion(bank) else _RANGES, []
    for name, image in zip(bank.modalities, bank.images, strict=True):
        low, high = np.percentile(image[bank.brain], ranges.get(name, _USUAL_RANGE))
        images.append(image if name == "tmax" or high == low else (image - low) / (high - low))
    return bank.with_images(images, keep=True)


def intensity(bank: FeatureBank) -> list[Array]:
    return [bank.only("t1", "t1c").intensities()[:1]]


def appearance(bank: FeatureBank) -> list[Array]:
    if not _has_perfusion(bank):
        surroundings = _percentiles(bank.only("flair", "dwi"), _BRIGHT, (4, 8))
        return [bank.coordinates(), *_smoothed(bank, 8), *surroundings]
    return [
        bank.coordinates(),
        *_smoothed(bank, 6),
        *_percentiles(bank.only("ttp", "tmax"), _BRIGHT, (4, 8, 12)),
        *_percentiles(bank.only("dwi", "adc"), _DARK, (4, 8, 12)),
    ]


def earlier_verdicts(bank: FeatureBank, probabilities: Array) -> list[Array]:
    """The neighbourhood of each label's probability so far."""
    maps = bank.with_images(bank.volume(probabilities[1:]))
    return [*_smoothed(maps, 8), *_percentiles(maps, _BRIGHT, (4, 8))]


def _smoothed(bank: FeatureBank, widest_mm: int) -> list[Array]:
    sigmas = map(bank.voxels, range(0, widest_mm + 1, 2))
    return [block for sigma in sigmas for block in bank.filtered(filters.gaussian, sigma)]


def _percentiles(
    bank: FeatureBank, percents: tuple[int, ...], radii_mm: tuple[int, ...]
) -> list[Array]:
    return [
        block
        for radius in radii_mm
        for block in bank.filtered(filters.local_percentiles, bank.side(2 * radius), percents, True)
    ]
