"""Intensities between fluid and tissue, and their derivatives at three scales."""

from collections.abc import Iterator

import numpy as np

from ....datasets.images.volume import Array
from ....datasets.preprocessing.intensity import UNITS_PER_LEVEL
from ...shared.forests import filters
from ...shared.forests.bank import FeatureBank
from ...shared.forests.intensities import differences, three_tissues

_SIGMAS_MM = (1, 3, 5)
_WIDER = 1.6
_DARK_FLUID = ("t1", "t1c", "flair", "dwi")
_LEAST_CONTRAST = 0.1 * UNITS_PER_LEVEL


def normalised(bank: FeatureBank) -> FeatureBank:
    """Each channel with the mode of fluid at 0 and the mode of the brain at 1."""
    clusters = three_tissues(bank.only(*_DARK_FLUID).intensities()[0])
    images = []
    for image in bank.images:
        values = image[bank.brain]
        fluid, tissue = _mode(values[clusters == clusters.min()]), _mode(values)
        if abs(tissue - fluid) < _LEAST_CONTRAST:
            fluid = tissue - UNITS_PER_LEVEL
        images.append((image - fluid) / (tissue - fluid))
    return bank.with_images(images, keep=bank.keep)


def _mode(values: Array) -> float:
    counts, edges = np.histogram(values, 256)
    return float(edges[filters.gaussian(counts.astype(float), 4).argmax()])


def scale_space(bank: FeatureBank) -> list[Array]:
    intensities, sigmas = bank.intensities(), tuple(map(bank.voxels, _SIGMAS_MM))
    return [intensities, *differences(intensities), *bank.filtered(_derivatives, sigmas)]


def _derivatives(image: Array, sigmas: tuple[float, ...]) -> Iterator[Array]:
    for sigma in sigmas:
        smooth = filters.gaussian(image, sigma)
        xx, xy, xz, yy, yz, zz = filters.hessian(smooth, 0)
        yield from (smooth, smooth - filters.gaussian(image, _WIDER * sigma), xx, yy, zz)
        yield np.sqrt(xx**2 + yy**2 + zz**2 + 2 * (xy**2 + xz**2 + yz**2))
