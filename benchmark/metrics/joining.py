"""Lesions as the BraTS 2024 scorer forms them: joined by dilation, and across tissues."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...datasets.images.volume import Array
from .box import Box
from .distances import HEADER_ROUNDING
from .lesion_rule import LesionRule
from .lesions import Components


@dataclass(frozen=True, eq=False)
class Numbered:
    """Lesions in the scorer's order, with the numbers that it writes into their voxels."""

    parts: Components
    numbers: Array

    def image(self) -> Array:
        image = np.zeros(len(self.parts.mask), np.uint8)
        image[self.parts.voxels] = self.numbers[self.parts.owners] % 256
        return image


def joined_by_dilation(box: Box, mask: Array, rule: LesionRule, *, erases: bool) -> Numbered:
    """With `erases`, without the rule's specks. Their numbers stay unused."""
    parts = Components(box, mask, rule.connectivity, rule.dilation)
    order = parts.scan_order(range(len(box.axes)))
    kept = np.ones(parts.count, bool)
    if erases and rule.speck:
        size, unit = rule.speck
        sizes = parts.sizes * (np.prod(box.spacing) if unit == "mm3" else 1)
        kept = sizes[order] > size * (1 + HEADER_ROUNDING)
    places = np.full(parts.count, -1)
    places[order[kept]] = np.arange(kept.sum())
    return Numbered(parts.renumbered(places), np.flatnonzero(kept) + 1)


def _touching(box: Box, parts: Components, others: Components) -> tuple[Array, Array]:
    """The pairs of lesions that share a face or an edge, sorted."""
    pairs = []
    for step in box.neighbours(2):
        beside = parts.voxels + step
        at = np.flatnonzero(others.mask.take(beside))
        pairs.append(parts.owners[at] * others.count + others.zones.take(beside[at]) - 1)
    lesions, neighbours = np.divmod(np.unique(np.concatenate(pairs)), max(others.count, 1))
    return lesions, neighbours


def joined_across(box: Box, lesions: Numbered, tissues: Sequence[Numbered]) -> Numbered:
    """A lesion joins those whose first neighbour in a tissue is its own. Joining is not chained."""
    parts = lesions.parts
    for tissue in tissues:
        own, neighbours = _touching(box, parts, tissue.parts)
        if len(own) < 2:
            continue
        # Joined lesions go last, in the order in which their neighbours first come up.
        _, first_seen, seen = np.unique(neighbours, return_index=True, return_inverse=True)
        touched, first = np.unique(own, return_index=True)
        groups = np.arange(parts.count)
        groups[touched] = parts.count + first_seen[seen[first]]
        parts = parts.renumbered(np.unique(groups, return_inverse=True)[1])
    return Numbered(parts, np.arange(parts.count) + 1)
