"""The appearance and the context of each voxel."""

from collections.abc import Iterator

import numpy as np

from ....datasets.images.volume import Array
from ...shared.forests import filters
from ...shared.forests.bank import FeatureBank
from ...shared.forests.intensities import differences

_SIDES = (3, 5, 7)
_EDGE_PERCENTILE = 80


def appearance_and_context(bank: FeatureBank) -> list[Array]:
    intensities = bank.intensities()
    return [
        intensities,
        *differences(intensities),
        *bank.filtered(_textures),
        *bank.filtered(rays),
        *bank.asymmetry(2.0),
        bank.coordinates(),
    ]


def _textures(image: Array) -> Iterator[Array]:
    for volume in (image, filters.gradient_magnitude(image)):
        for side in _SIDES:
            yield from filters.local_moments(volume, side)
            yield from filters.local_extremes(volume, side)


def rays(image: Array) -> Iterator[Array]:
    """The steps to the next edge, or out of the image, in eight directions of the axial plane."""
    slope = filters.gradient_magnitude(image, 1)
    edges = slope > np.percentile(slope[image != 0] if image.any() else slope, _EDGE_PERCENTILE)
    for turns in range(4):
        turned = np.rot90(edges, turns)
        for sideways in (0, 1):
            steps = np.zeros(np.add(turned.shape, (1, 1, 0)), np.float32)
            for row in reversed(range(len(turned))):
                ahead = steps[row + 1, sideways : sideways + turned.shape[1]]
                steps[row, :-1] = np.where(turned[row], 0, ahead + 1)
            yield np.rot90(steps[:-1, :-1], -turns)
