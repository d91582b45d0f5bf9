"""Splitting masks into lesions, and matching predicted lesions with reference ones."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...datasets.images.volume import Array
from .box import Box
from .catalog import LesionRule, Pooling
from .distances import HEADER_ROUNDING, SurfaceDistances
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
        self._box, self._mask = box, mask
        self.zones, self.count = label_components(box, dilate(box, mask, dilation), connectivity)
        self.voxels = np.flatnonzero(mask)
        self.owners = self.zones.take(self.voxels).astype(np.intp) - 1
        self.sizes = np.bincount(self.owners, minlength=self.count)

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


def _part(surface: Points, positions: Array) -> Points:
    points = surface.sources[positions]
    return Points(points, points, None if surface.areas is None else surface.areas[positions])


class Matching:
    """Which predicted lesions touch which reference lesions. One may touch several."""

    def __init__(
        self, box: Box, prediction: Array, reference: Array, rule: LesionRule, voxel_mm3: float
    ) -> None:
        self._box = box
        self.predicted = predicted_parts = Components(box, prediction, rule.connectivity)
        self.reference = reference_parts = Components(
            box, reference, rule.connectivity, rule.dilation
        )
        zones = reference_parts.zones.take(predicted_parts.voxels)
        touching = np.flatnonzero(zones)
        pairs = (
            zones[touching].astype(np.intp) - 1
        ) * predicted_parts.count + predicted_parts.owners[touching]
        # Neighbouring voxels mostly repeat one pair, and dropping repeats first spares the sort.
        pairs = np.unique(pairs[np.diff(pairs, prepend=-1) != 0])
        self._lesions, self._partners = np.divmod(pairs, max(predicted_parts.count, 1))
        self._shared = np.bincount(
            reference_parts.owners, prediction.take(reference_parts.voxels), reference_parts.count
        )

        self.kept = reference_parts.sizes * voxel_mm3 > rule.min_mm3 * (1 + HEADER_ROUNDING)
        self.touched = np.bincount(self._lesions, minlength=reference_parts.count) > 0
        self.false = np.bincount(self._partners, minlength=predicted_parts.count) == 0

    @cached_property
    def counts(self) -> dict[str, int]:
        """A predicted lesion that touches only lesions too small to keep is left out with them."""
        confirmed = len(np.unique(self._partners[self.kept[self._lesions]]))
        return {
            "reference_lesions": int(self.kept.sum()),
            "found_lesions": int((self.kept & self.touched).sum()),
            "predicted_lesions": confirmed + int(self.false.sum()),
            "confirmed_lesions": confirmed,
        }

    @cached_property
    def dice(self) -> Array:
        """Of each reference lesion against all the predicted lesions that touch it."""
        joined = np.bincount(
            self._lesions, self.predicted.sizes[self._partners], self.reference.count
        )
        return np.asarray(2 * self._shared / (joined + self.reference.sizes))

    @property
    def _scored(self) -> int:
        return int(self.kept.sum() + self.false.sum())

    def f1(self) -> float:
        found = self.counts["found_lesions"]
        return 2 * found / (found + self._scored) if self._scored else 1.0

    def count_difference(self) -> float:
        return float(abs(self.counts["predicted_lesions"] - self.counts["reference_lesions"]))

    def mean_dice(self) -> float:
        return float(self.dice[self.kept].sum() / self._scored) if self._scored else 1.0

    def _distances(self, predicted: Points, reference: Points) -> Iterator[SurfaceDistances]:
        predicted_parts, reference_parts = (
            self.predicted.split(predicted),
            self.reference.split(reference),
        )
        bounds = np.searchsorted(self._lesions, np.arange(self.reference.count + 1))
        for lesion in np.flatnonzero(self.kept & self.touched):
            partners = self._partners[bounds[lesion] : bounds[lesion + 1]]
            joined = _part(
                predicted, np.concatenate([predicted_parts[partner] for partner in partners])
            )
            yield SurfaceDistances.between(
                self._box, joined, _part(reference, reference_parts[lesion])
            )

    def mean_hd95(
        self, predicted: Points, reference: Points, pooling: Pooling, penalty_mm: float
    ) -> float:
        """Given each whole mask's surface. A miss and a false positive cost `penalty_mm` each."""
        if not self._scored:
            return 0.0
        found = [distances.hd95(pooling) for distances in self._distances(predicted, reference)]
        return (sum(found) + penalty_mm * (self._scored - len(found))) / self._scored
