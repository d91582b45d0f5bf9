"""One mask from several of the same shape, by vote or by STAPLE.

Labels compete with each other, unless regions group them. Then each region is decided by itself,
so that masks which agree on a tumour and differ on its parts still give that tumour.
"""

from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from ..images.volume import Array

Regions = Iterable[Collection[int]]
"""The labels of each region. One without labels is every non-zero label."""
_Rule = Callable[[Sequence[Array], Sequence[int]], Array]
# Tools' masks of real scans converged within 40 iterations, but some masks take minutes.
_MOST_ITERATIONS = 200


def vote(masks: Sequence[Array], regions: Regions = ()) -> Array:
    """The commonest label of each voxel. A tie goes to the lowest, so to the background first.

    >>> vote([np.array([1, 1, 0]), np.array([1, 0, 0])])
    array([1, 0, 0], dtype=uint8)
    """
    return _combined(masks, regions, _commonest)


def staple(masks: Sequence[Array], regions: Regions = ()) -> Array:
    """SimpleITK's STAPLE above 0.5, or its multi-label STAPLE. An undecided voxel is background.

    It estimates how reliable each mask is from the whole array, background included.
    """
    return _combined(masks, regions, _stapled)


def _combined(masks: Sequence[Array], regions: Regions, rule: _Rule) -> Array:
    labels = sorted({0, *(int(label) for mask in masks for label in np.unique(mask[mask != 0]))})
    groups = [{*(region or labels[1:])} & {*labels} for region in regions]
    if all(np.array_equal(masks[0], mask) for mask in masks[1:]):
        combined = masks[0]
    elif any(len(group) > 1 for group in groups):
        parts = ([np.isin(mask, list(group)) for mask in masks] for group in groups)
        found = [_combined(part, (), rule) > 0 for part in parts]
        combined = _fitting_labels(found, groups, masks, labels)
    else:
        combined = rule(masks, labels)
    return np.asarray(combined, np.min_scalar_type(labels[-1]))


def _votes(masks: Sequence[Array], label: int) -> Array:
    start = np.zeros(masks[0].shape, np.min_scalar_type(len(masks)))
    return sum((mask == label for mask in masks), start)


def _commonest(masks: Sequence[Array], labels: Sequence[int]) -> Array:
    most = _votes(masks, 0)
    winners = np.zeros(most.shape, np.min_scalar_type(labels[-1]))
    for label in labels[1:]:
        votes = _votes(masks, label)
        winners[votes > most] = label
        most = np.maximum(most, votes)
    return winners


def _stapled(masks: Sequence[Array], labels: Sequence[int]) -> Array:
    import SimpleITK

    # Multi-label STAPLE keeps a row and a column for every value up to the highest label.
    kind = np.min_scalar_type(len(labels))
    ranks = (np.searchsorted(labels, mask).astype(kind).reshape(1, -1) for mask in masks)
    images = [SimpleITK.GetImageFromArray(each) for each in ranks]
    if len(labels) == 2:
        binary = SimpleITK.STAPLEImageFilter()
        binary.SetMaximumIterations(_MOST_ITERATIONS)
        chosen = SimpleITK.GetArrayFromImage(binary.Execute(images)) > 0.5
    else:
        several = SimpleITK.MultiLabelSTAPLEImageFilter()
        several.SetLabelForUndecidedPixels(0)
        several.SetMaximumNumberOfIterations(_MOST_ITERATIONS)
        chosen = SimpleITK.GetArrayFromImage(several.Execute(images))
    return np.asarray(np.take(labels, chosen).reshape(masks[0].shape))


def _fitting_labels(
    found: Sequence[Array],
    groups: Sequence[Collection[int]],
    masks: Sequence[Array],
    labels: Sequence[int],
) -> Array:
    """The label that lies in just the regions found, or nearest to that; then the commonest."""
    where = np.any([*found, *(mask != 0 for mask in masks)], axis=0)
    inside, given = [region[where] for region in found], [mask[where] for mask in masks]

    def merit(label: int) -> Array:
        fits = [region == (label in group) for region, group in zip(inside, groups, strict=True)]
        return np.asarray(np.sum(fits, axis=0) * (len(masks) + 1) + _votes(given, label))

    combined = np.zeros(where.shape, np.min_scalar_type(labels[-1]))
    combined[where] = np.take(labels, np.argmax(list(map(merit, labels)), axis=0))
    return combined
