"""A statistic of the distances between each reference lesion and the predicted ones it matches."""

from collections.abc import Callable

import numpy as np

from ...datasets.images.volume import Array
from .box import Box
from .catalog import Pooling
from .distances import HEADER_ROUNDING, SurfaceDistances
from .large_surfaces import Bracket, NestedSurface, around_percentile
from .lesions import Matching
from .nearest import nearest_distances
from .surfaces import Points

# A predicted surface is nested once its lesions would measure this many of its points again.
_MOST_REPEATED_POINTS = 50_000
_FEWEST_NESTED_POINTS = 5_000


def _part(surface: Points, positions: Array) -> Points:
    points = surface.sources[positions]
    return Points(points, points, None if surface.areas is None else surface.areas[positions])


def _weights(surface: Points) -> Array:
    return np.ones(len(surface.sources)) if surface.areas is None else surface.areas


class LesionDistances:
    """Given each whole mask's surface. Results are for the lesions that are kept and found."""

    def __init__(self, box: Box, matching: Matching, predicted: Points, reference: Points) -> None:
        self._box, self._counts_points = box, predicted.areas is None
        predicted_parts = matching.predicted.split(predicted)
        reference_parts = matching.reference.split(reference)
        lesions, partners = matching.kept_pairs()
        sizes = np.array([len(part) for part in predicted_parts])[: matching.predicted.count]
        repeats = np.bincount(partners, minlength=len(sizes)) - 1
        large = (sizes >= _FEWEST_NESTED_POINTS) & (sizes * repeats > _MOST_REPEATED_POINTS)
        to_large = np.full(len(reference.sources), np.inf)
        for partner in np.flatnonzero(large):
            own = np.concatenate([reference_parts[each] for each in lesions[partners == partner]])
            targets = predicted.sources[predicted_parts[partner]]
            reach = nearest_distances(box, reference.sources[own], targets)
            to_large[own] = np.minimum(to_large[own], reach)
        if large.any():
            positions = np.concatenate([predicted_parts[each] for each in np.flatnonzero(large)])
            owners = np.repeat(np.flatnonzero(large), sizes[large])
            self._nested = NestedSurface(box, _part(predicted, positions), owners)

        self._lesions: list[tuple[SurfaceDistances, Points, Array]] = []
        found, starts = np.unique(lesions, return_index=True)
        for lesion, matched in zip(found, np.split(partners, starts)[1:], strict=True):
            true = _part(reference, reference_parts[lesion])
            outward: tuple[Array, Array | None] = np.zeros(0), None
            inward = to_large[reference_parts[lesion]]
            if small := [predicted_parts[partner] for partner in matched[~large[matched]]]:
                joined = _part(predicted, np.concatenate(small))
                outward = nearest_distances(box, joined.sources, true.targets), joined.areas
                inward = np.minimum(inward, nearest_distances(box, true.sources, joined.targets))
            distances = SurfaceDistances((outward, (inward, true.areas)))
            self._lesions.append((distances, true, matched[large[matched]]))

    def _each(
        self, statistic: Callable[[SurfaceDistances], float], bracket: Bracket, pooling: Pooling
    ) -> list[float]:
        values = []
        for distances, true, large in self._lesions:
            if len(large):
                (near, areas), (inward, _) = distances.directions
                small = near, np.ones(len(near)) if areas is None else areas
                back = inward, _weights(true)
                known = _joined(small, back) if pooling == "pooled" else small
                outward = _joined(
                    small, self._nested.distances(large, true.targets, known, bracket)
                )
                distances = SurfaceDistances((outward, back), self._counts_points)
            values.append(statistic(distances))
        return values

    def hd95(self, pooling: Pooling) -> list[float]:
        return self._each(lambda found: found.hd95(pooling), around_percentile, pooling)

    def surface_dice(self, tolerance_mm: float, pooling: Pooling) -> list[float]:
        limit = tolerance_mm * (1 + HEADER_ROUNDING)
        return self._each(
            lambda found: found.surface_dice(tolerance_mm, pooling),
            lambda *groups: (limit, limit),
            pooling,
        )


def _joined(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    return np.append(first[0], second[0]), np.append(first[1], second[1])
