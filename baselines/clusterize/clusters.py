"""The ready-made clusters of one slice, and a user's choice among them."""

from dataclasses import dataclass

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.marked_slices import Click, within_reach

TOP_LEVEL = 100


@dataclass(frozen=True, eq=False)
class Clusters:
    """For each pixel its cluster (0 for none) and the level at which it joined."""

    numbers: Array
    levels: Array

    @classmethod
    def grow(cls, levels: Array, lowest: int, least_pixels: float) -> "Clusters":
        """From every local maximum down to `lowest`. Clusters that meet stay apart."""
        from scipy.ndimage import label
        from skimage.morphology import local_maxima
        from skimage.segmentation import watershed

        inside = levels >= lowest
        cores, _ = label(local_maxima(levels, connectivity=2) & inside, np.ones((3, 3)))
        basins = watershed(TOP_LEVEL - levels, cores, connectivity=2, mask=inside)
        return cls(_without_small(basins, levels, least_pixels), levels)

    def select(self, pixel: tuple[int, ...], level: int) -> Array:
        """What the clicked cluster holds at this level."""
        return np.asarray(self.under(pixel) & (self.levels >= level))

    def under(self, pixel: tuple[int, ...]) -> Array:
        return np.asarray((self.numbers == self.numbers[pixel]) & (self.numbers > 0))

    def fill_circle(self, click: Click, radius_mm: float, pixel_mm: Array) -> Array:
        """The clicked cluster and any with a core in the circle, cut to the circle's area."""
        circle = within_reach(self.levels.shape, click.pixel, pixel_mm, radius_mm)
        peaks = np.zeros(self.numbers.max() + 1, self.levels.dtype)
        np.maximum.at(peaks, self.numbers, self.levels)
        cored = self.numbers[circle & (self.levels == peaks[self.numbers])]
        chosen = self.under(click.pixel) | np.isin(self.numbers, cored[cored > 0])
        areas = counts_from(self.levels[chosen]) * pixel_mm.prod()
        misfit = np.where(areas > 0, np.abs(areas - np.pi * radius_mm**2), np.inf)
        return np.asarray(chosen & (self.levels >= misfit.argmin()))


def counts_from(levels: Array) -> Array:
    """For each level, how many of `levels` are at it or above."""
    return np.bincount(levels, minlength=TOP_LEVEL + 1)[::-1].cumsum()[::-1]


def _without_small(basins: Array, levels: Array, least_pixels: float) -> Array:
    """A small basin joins the first that it meets as the level falls. One that meets none stays."""
    sizes = np.bincount(basins.ravel()).tolist()
    owners = list(range(len(sizes)))

    def owner(basin: int) -> int:
        while owners[basin] != basin:
            owners[basin] = owners[owners[basin]]
            basin = owners[basin]
        return basin

    for pair in _meetings(basins, levels).tolist():
        one, other = map(owner, pair)
        if one != other and min(sizes[one], sizes[other]) < least_pixels:
            owners[other] = one
            sizes[one] += sizes[other]
    return np.asarray(np.array([owner(basin) for basin in range(len(sizes))])[basins])


def _meetings(basins: Array, levels: Array) -> Array:
    """Each pair of touching basins once, those that touch at the highest level first."""
    head, tail, whole = slice(None, -1), slice(1, None), slice(None)
    steps = [
        ((head, whole), (tail, whole)),
        ((whole, head), (whole, tail)),
        ((head, head), (tail, tail)),
        ((head, tail), (tail, head)),
    ]
    rows = []
    for here, there in steps:
        low, high = np.minimum(basins[here], basins[there]), np.maximum(basins[here], basins[there])
        border = (low > 0) & (low != high)
        saddles = np.minimum(levels[here], levels[there])
        rows.append(np.c_[low[border], high[border], saddles[border]].astype(int))
    borders = np.concatenate(rows)
    pairs = borders[np.argsort(-borders[:, 2], kind="stable"), :2]
    _, first = np.unique(pairs @ [basins.size, 1], return_index=True)
    return np.asarray(pairs[np.sort(first)])
