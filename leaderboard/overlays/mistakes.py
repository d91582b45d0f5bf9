"""Where a prediction is wrong: its connected stretches of missed and of false voxels."""

from dataclasses import dataclass

import numpy as np

from ...datasets.images.resampling import bounding_box
from ...datasets.images.volume import Array, Grid
from .slices import to_world


@dataclass(frozen=True, eq=False)
class Mistake:
    missed: bool
    """Otherwise it is false."""
    whole: bool
    """A lesion that the other mask does not overlap at all, and not part of one that it does."""
    ml: float
    point: Array
    """World millimetres of the voxel whose three planes show most of it."""

    @property
    def kind(self) -> str:
        return f"{'missed' if self.missed else 'false'} {'lesion' if self.whole else 'part'}"


def largest_mistakes(reference: Array, prediction: Array, grid: Grid, most: int) -> list[Mistake]:
    """Of two boolean masks, largest first: up to `most` of each kind, 26-connected."""
    if not (either := reference | prediction).any():
        return []
    box = bounding_box(either)
    true, predicted = reference[box], prediction[box]
    corner = np.array([side.start for side in box])
    found = [
        Mistake(missed, whole, len(voxels) * grid.voxel_ml, to_world(grid, corner + _heart(voxels)))
        for missed, mask, other in ((True, true, predicted), (False, predicted, true))
        for whole, voxels in _uncovered(mask, other, most)
    ]
    return sorted(found, key=lambda mistake: -mistake.ml)


def _uncovered(mask: Array, other: Array, most: int) -> list[tuple[bool, Array]]:
    """The largest stretches of `mask` outside `other`: whether each is whole, and its voxels."""
    import cc3d

    rest = mask & ~other
    where = np.nonzero(rest)
    if not len(where[0]):
        return []
    lesions = cc3d.connected_components(mask)
    stretches = cc3d.connected_components(rest)[where]
    _, first, sizes = np.unique(stretches, return_index=True, return_counts=True)
    whole = ~np.isin(lesions[where][first], lesions[mask & other])
    grouped = np.transpose(where)[np.argsort(stretches, kind="stable")]
    ends, order = np.cumsum(sizes), np.argsort(-sizes, kind="stable")
    return [
        (kind, grouped[ends[number] - sizes[number] : ends[number]])
        for kind in (True, False)
        for number in order[whole[order] == kind][:most]
    ]


def _heart(voxels: Array) -> Array:
    shown = sum(np.bincount(along)[along] for along in voxels.T)
    best = voxels[shown == np.max(shown)]
    return np.asarray(best[np.linalg.norm(best - best.mean(axis=0), axis=1).argmin()])
