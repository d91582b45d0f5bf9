"""Scores of a probability map against a boolean reference of the same shape.

A boolean mask may stand in for the map.
"""

from collections.abc import Sequence

import numpy as np

from ...datasets.images.volume import Array

BINS = 10
MARGIN_MM = 10.0
CALIBRATION_REGION = (
    f"the voxels within {MARGIN_MM:g} mm, along each axis, of a lesion in the reference, and any "
    "others with a probability of 0.5 or more"
)


def values_at(values: Array, chosen: Array) -> Array:
    """`values[chosen]` in the order of `chosen`'s memory, which is far faster for NIfTI data."""
    return np.asarray(values.T[chosen.T] if chosen.flags.f_contiguous else values[chosen])


def pr_auc(probability: Array, reference: Array) -> float:
    """The area under the precision-recall curve of all voxels, as ISLES 2026 computes it.

    The curve has a point for each distinct float32 value and one at recall 0 and precision 1,
    joined by straight lines. Against an empty reference a constant map scores 1, any other 0.

    >>> pr_auc(np.array([0.9, 0.8, 0.7, 0.0]), np.array([True, False, True, False]))
    0.7916666666666666
    """
    if probability.dtype != bool:
        probability = probability.astype(np.float32, copy=False)
    levels, gained = np.unique(values_at(probability, reference), return_counts=True)
    if not len(levels):
        return float(probability.min() == probability.max())
    # Recall is complete at the lesion's lowest value, so what lies below it adds no area.
    voxels = probability.ravel(order="K")
    higher = np.sort(voxels[voxels > levels[0]])
    above = len(higher) - np.searchsorted(higher, levels, side="right")
    reaching = len(higher) - np.searchsorted(higher, levels, side="left")
    reaching[0] = np.count_nonzero(voxels >= levels[0])
    found = gained[::-1].cumsum()[::-1]
    before = np.where(above > 0, (found - gained) / np.maximum(above, 1), 1.0)
    return float((gained * (before + found / reaching)).sum() / (2 * found[0]))


def _widened(mask: Array, axis: int, steps: int) -> None:
    """Dilate in place by `steps` voxels each way, in strides that double."""
    along, reached = np.moveaxis(mask, axis, 0), 0
    while reached < steps:
        stride = min(reached + 1, steps - reached)
        along[stride:] |= along[:-stride]
        along[:-stride] |= along[stride:]
        reached += stride


def calibration_region(probability: Array, reference: Array, spacing: Sequence[float]) -> Array:
    """The voxels that `brier` and `ece` count: see `CALIBRATION_REGION`.

    All methods share its first part, and a voxel of the second costs at least 0.25 in `brier`,
    so none can thin out its errors with easy background.
    """
    region = reference.copy(order="K")
    for axis, mm in enumerate(spacing[: reference.ndim]):
        # Headers hold spacing as float32, so 1 mm may be read as a little more.
        _widened(region, axis, int(MARGIN_MM / mm + 1e-3))
    region |= probability >= 0.5
    return region


def brier(probability: Array, reference: Array, region: Array) -> float:
    """The mean squared error of the probabilities in `region`; 0 if that is empty."""
    errors = values_at(probability, region).astype(float) - values_at(reference, region)
    return float(np.square(errors).mean()) if len(errors) else 0.0


def bin_totals(probability: Array, reference: Array) -> Array:
    """Shape (3, BINS): the voxels in each bin, their summed probability and their lesion voxels.

    The arguments are flat. Bins are equally wide, and hold their upper edge.
    """
    edges = (np.arange(1, BINS) / BINS).astype(np.float32)
    bins = np.searchsorted(edges, probability.astype(np.float32, copy=False))
    return np.array([np.bincount(bins, each, BINS) for each in (None, probability, reference)])


def ece(probability: Array, reference: Array, region: Array) -> float:
    """The expected calibration error in `region`; 0 if that is empty.

    It is the gap between a bin's mean probability and its share of lesion, averaged over voxels.
    """
    voxels, expected, lesion = bin_totals(*(values_at(v, region) for v in (probability, reference)))
    return float(np.abs(expected - lesion).sum() / max(voxels.sum(), 1))
