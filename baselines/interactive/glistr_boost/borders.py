"""The third stage: borders are decided again from the patient's own intensities."""

import numpy as np

from ....datasets.images.resampling import bounding_box
from ....datasets.images.volume import Array

_CERTAIN = 0.99
_FEWEST_VOXELS = 20
_LEAST_SPREAD = 1e-3


def near(mask: Array, reach: float) -> Array:
    """The voxels within `reach` voxels of the mask."""
    from scipy.ndimage import distance_transform_edt

    close = np.zeros(mask.shape, bool)
    if mask.any():
        box = bounding_box(mask, int(reach) + 1)
        close[box] = distance_transform_edt(~mask[box]) <= reach
    return close


def redraw_border(
    tissues: Array, pair: tuple[int, int], image: Array, posteriors: Array, reach: float
) -> Array:
    """A voxel of either tissue that is near the other takes the one with the likelier intensity.

    `posteriors` (tissues, X, Y, Z) say which voxels are certain enough to fit each Gaussian on.
    """
    samples = [image[posteriors[tissue] >= _CERTAIN] for tissue in pair]
    if min(map(len, samples)) < _FEWEST_VOXELS:
        return tissues
    one, other = (tissues == tissue for tissue in pair)
    band = near(one, reach) & other
    band |= near(band, reach) & one
    spreads = [max(sample.std(), _LEAST_SPREAD) for sample in samples]
    costs = [
        0.5 * ((image[band] - sample.mean()) / spread) ** 2 + np.log(spread)
        for sample, spread in zip(samples, spreads, strict=True)
    ]
    redrawn = tissues.copy()
    redrawn[band] = np.where(costs[0] <= costs[1], *pair)
    return redrawn
