"""Splitting masks into lesions, and matching predicted lesions with reference ones."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from ...datasets.images.volume import Array
from .box import Box
from .brats_tasks import DETECTED_DICE, LARGE_MM3
from .distances import HEADER_ROUNDING
from .lesion_rule import LesionRule
from .pairing import LEAST_DICE, best_sum, greedy
from .surfaces import Points, cell_steps, dilate

_IN_PLANE = {6: 4, 26: 8}


def label_components(box: Box, mask: Array, connectivity: int) -> tuple[Array, int]:
    """Flat component numbers from 1, and how many there are."""
    import cc3d

    labels, count = cc3d.connected_components(
        mask.reshape(box.shape),
        connectivity=connectivity if len(box.shape) == 3 else _IN_PLANE[connectivity],
        return_N=True,
    )
    return labels.ravel(), int(count)


class Components:
    """The lesions of one mask, numbered from 0. `zones` are the lesions once dilated."""

    def __init__(self, box: Box, mask: Array, connectivity: int, dilation: int = 0) -> None:
        self._box, self.dimensions, self._dilated = box, len(box.axes), dilation > 0
        self._hold(mask, *label_components(box, dilate(box, mask, dilation), connectivity))

    def _hold(self, mask: Array, zones: Array, count: int) -> None:
        self.mask, self.zones, self.count = mask, zones, count
        self.voxels = np.flatnonzero(mask)
        self.owners = zones.take(self.voxels).astype(np.intp) - 1
        self.sizes = np.bincount(self.owners, minlength=count)

    def renumbered(self, numbers: Array) -> "Components":
        """Lesions that get the same number become one, and those that get -1 are erased."""
        if np.array_equal(numbers, np.arange(self.count)):
            return self
        zones, parts = np.append(0, numbers + 1).astype(self.zones.dtype)[self.zones], copy(self)
        parts._hold(self.mask & (zones != 0), zones, int(numbers.max()) + 1)
        return parts

    def scan_order(self, axes: Sequence[int]) -> Array:
        """The lesions as a scan of the image meets their zones, with the last axis fastest."""
        if self.count < 2:
            return np.arange(self.count)
        box, points, owners = self._box, self.voxels, self.owners
        if self._dilated:
            points = np.flatnonzero((self.zones != 0) & ~box.outside())
            owners = self.zones.take(points) - 1
        # Only the first voxel of a row in the box can be its lesion's first.
        starts = np.flatnonzero(np.diff(points, prepend=-2) != 1)
        indices = np.unravel_index(points[starts], box.shape)
        own = [box.axes.index(axis) for axis in axes]
        places = np.ravel_multi_index([indices[a] for a in own], [box.shape[a] for a in own])
        firsts = np.full(self.count, box.size)
        np.minimum.at(firsts, owners[starts], places)
        return np.argsort(firsts)

    def centres(self) -> Array:
        """Each lesion's mean voxel index: a row for each axis of the image."""
        sums = [np.bincount(self.owners, row, self.count) for row in self._box.indices(self.voxels)]
        return np.asarray(np.array(sums)[np.argsort(self._box.axes)] / self.sizes)

    def split(self, surface: Points) -> list[Array]:
        """For each lesion, the positions of its own points in the whole mask's surface."""
        # A cell of surface is named by its first voxel, which may be background.
        steps = [0] if surface.areas is None else cell_steps(self._box)
        owners = np.max([self.zones[step:].take(surface.sources) for step in steps], axis=0)
        ends = np.cumsum(np.bincount(owners, minlength=self.count + 1))
        return np.split(np.argsort(owners, kind="stable"), ends[1:-1])


class Matching:
    """Which predicted lesions match which reference lesions."""

    def __init__(
        self, predicted: Components, reference: Components, rule: LesionRule, voxel_mm3: float
    ) -> None:
        self.predicted, self.reference, self._rule = predicted, reference, rule
        self._volumes_mm3 = reference.sizes * voxel_mm3
        zones = reference.zones.take(predicted.voxels)
        touching = np.flatnonzero(zones)
        pairs = (zones[touching].astype(np.intp) - 1) * predicted.count + predicted.owners[touching]
        # Neighbouring voxels mostly repeat one pair, and counting repeats first spares the sort.
        starts = np.flatnonzero(np.diff(pairs, prepend=-1))
        inside = reference.mask.take(predicted.voxels[touching])
        pairs, runs = np.unique(pairs[starts], return_inverse=True)
        self._shared = np.bincount(runs, np.add.reduceat(inside, starts, dtype=np.intp))
        self._lesions, self._partners = np.divmod(pairs, max(predicted.count, 1))
        if rule.pairing != "overlap":
            self._pair_off()

        self.kept = self._from(rule.min_mm3)
        if not rule.keeps_limit:
            self.kept = self._volumes_mm3 > rule.min_mm3 * (1 + HEADER_ROUNDING)
        self.touched = np.bincount(self._lesions, minlength=reference.count) > 0
        self.false = np.bincount(self._partners, minlength=predicted.count) == 0

    def _from(self, mm3: float) -> Array:
        return np.asarray(self._volumes_mm3 >= mm3 * (1 - HEADER_ROUNDING))

    def _keep(self, pairs: Array) -> None:
        self._lesions, self._partners = self._lesions[pairs], self._partners[pairs]
        self._shared = self._shared[pairs]

    def _pair_off(self) -> None:
        by_iou = self._rule.pairing == "iou"
        sizes = self.reference.sizes[self._lesions] + self.predicted.sizes[self._partners]
        scores = self._shared / (sizes - self._shared) if by_iou else 2 * self._shared / sizes
        enough = (scores > 0) & (scores >= (self._rule.min_iou if by_iou else LEAST_DICE))
        self._keep(enough)
        if all(len(np.unique(side)) == len(side) for side in (self._lesions, self._partners)):
            return
        # Ties fall by the order of lesions in a NIfTI file, however the arrays lie in memory.
        lesions, partners = (
            np.argsort(parts.scan_order(range(parts.dimensions)[::-1]))[numbers]
            for parts, numbers in (
                (self.reference, self._lesions),
                (self.predicted, self._partners),
            )
        )
        shape, scores = (self.reference.count, self.predicted.count), scores[enough]
        self._keep(
            greedy(lesions, partners, scores)
            if by_iou
            else best_sum(lesions, partners, scores, shape)
        )

    def kept_pairs(self) -> tuple[Array, Array]:
        """Reference lesions in rising order, once for each of their partners, and the partners."""
        kept = self.kept[self._lesions]
        return self._lesions[kept], self._partners[kept]

    @cached_property
    def counts(self) -> dict[str, int]:
        """A predicted lesion that matches only lesions too small to keep is left out with them."""
        confirmed = len(np.unique(self.kept_pairs()[1]))
        return {
            "reference_lesions": int(self.kept.sum()),
            "found_lesions": int((self.kept & self.touched).sum()),
            "predicted_lesions": confirmed + int(self.false.sum()),
            "confirmed_lesions": confirmed,
        }

    @cached_property
    def dice(self) -> Array:
        """Of each reference lesion against all the predicted lesions that match it."""
        shared, joined = (
            np.bincount(self._lesions, voxels, self.reference.count)
            for voxels in (self._shared, self.predicted.sizes[self._partners])
        )
        return np.asarray(2 * shared / (joined + self.reference.sizes))

    @property
    def _scored(self) -> int:
        return int(self.kept.sum() + self.false.sum())

    def f1(self) -> float:
        found = self.counts["found_lesions"]
        return 2 * found / (found + self._scored) if self._scored else 1.0

    def f1_by_size(self, *, large: bool) -> float:
        """Of the large or the small reference lesions, with every false positive."""
        limit = self._rule.min_mm3 if self._rule.keeps_limit else LARGE_MM3
        chosen = self._from(limit) == large
        found = np.count_nonzero(self.dice[chosen] >= DETECTED_DICE)
        scored = int(chosen.sum() + self.false.sum())
        if self._rule.averages == "all-or-undefined" and not chosen.any():
            return math.nan
        return float(2 * found / (found + scored)) if scored else 1.0

    def precision(self) -> float:
        return self._share("confirmed_lesions", "predicted_lesions")

    def recall(self) -> float:
        return self._share("found_lesions", "reference_lesions")

    def _share(self, part: str, whole: str) -> float:
        counts = self.counts
        return counts[part] / counts[whole] if counts[whole] else float(not self._scored)

    def count_difference(self) -> float:
        return float(abs(self.counts["predicted_lesions"] - self.counts["reference_lesions"]))

    def mean(self, found: Sequence[float], miss: float, best: float) -> float:
        """Of the found lesions' values, with `miss` for each other lesion that the rule counts."""
        averages, kept = self._rule.averages, int(self.kept.sum())
        if averages == "all-or-undefined" and not kept:
            return math.nan
        if averages == "matched":
            if found:
                return sum(found) / len(found)
            return math.nan if not self._scored else math.inf if miss else 0.0
        scored = kept if averages == "reference" else self._scored
        return (sum(found) + miss * (scored - len(found))) / scored if scored else best

    def mean_dice(self) -> float:
        return self.mean(self.dice[self.kept & self.touched].tolist(), 0.0, 1.0)
