"""One graph over all visits and modalities, with one-way links through time and between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ....datasets.images.volume import Array
from ...shared.graph_cut import Energy, min_cut, neighbours

GROWS, SHRINKS, FREE = "grows", "shrinks", "free"

_LEAST_PROBABILITY = 0.1
_MOST_VISITS_COMPARED = 4


def inclusions(modalities: Sequence[str]) -> list[tuple[int, int]]:
    """Pairs (inner, outer): T1 and T1c lie in T2, and T2 in FLAIR, as far as these are present."""
    place = {name: index for index, name in enumerate(modalities)}
    outer = {"t1": ("t2", "flair"), "t1c": ("t2", "flair"), "t2": ("flair",)}
    around = {name: [o for o in outer.get(name, ()) if o in place] for name in modalities}
    return [(place[name], place[found[0]]) for name, found in around.items() if found]


@dataclass(frozen=True, eq=False)
class Series:
    """T visits of M modalities. Only the N voxels of `near` can be tumour."""

    near: Array
    costs: Array
    """(T, M, N)"""
    pairs: Array
    weights: Array
    """(T, M, P), for the same `pairs` of voxels in every volume."""
    nested: Sequence[tuple[int, int]]

    def cut(self, course: Sequence[str], first: int = 0) -> tuple[Array, float]:
        """Labels like `costs` and their energy, for the visits from `first` that `course` joins."""
        visits = slice(first, first + len(course) + 1)
        costs = self.costs[visits]
        nodes = np.arange(costs.size, dtype=np.int32).reshape(costs.shape)
        rules = [nodes[:, [inner, outer]].swapaxes(0, 1) for inner, outer in self.nested]
        for visit, change in enumerate(course):
            if change != FREE:
                rules.append(nodes[visit : visit + 2][:: 1 if change == GROWS else -1])
        energy = Energy(
            costs.ravel(),
            (self.pairs[:, None, None] + nodes[:, :, :1]).reshape(2, -1),
            self.weights[visits].ravel(),
            np.hstack([self.pairs[:, :0], *(rule.reshape(2, -1) for rule in rules)]),
        )
        labels = min_cut(energy)
        return labels.reshape(costs.shape), energy.of(labels)

    def growth_confidence(self) -> list[float]:
        """For each interval, above 0.5 if growth fits better than shrinkage does."""
        confidence = []
        intervals, span = len(self.costs) - 1, _MOST_VISITS_COMPARED - 1
        for first in range(0, intervals, span):
            courses = np.array(list(product((GROWS, SHRINKS), repeat=min(span, intervals - first))))
            energies = np.array([self.cut(course, first)[1] for course in courses.tolist()])
            linked = (courses.shape[1] + 1) * self.costs[0].size
            for grows in (courses == GROWS).T:
                gap = (energies[grows].min() - energies[~grows].min()) / linked
                confidence.append(float(1 / (1 + np.exp(gap))))
        return confidence


def series_of(
    probabilities: Array,
    images: Array,
    brain: Array,
    modalities: Sequence[str],
    smoothness: float,
    connectivity: int = 26,
) -> Series | None:
    """From volumes (T, M, X, Y, Z), of which the first modality is widest. None if all is well."""
    from scipy import ndimage

    likely = ndimage.uniform_filter(probabilities[:, 0], 3, axes=(1, 2, 3)).max(axis=0)
    near = brain & (likely > _LEAST_PROBABILITY)
    if not near.any():
        return None
    # Voxels around these are never tumour, so a pair with one of them is a cost of its own.
    around = ndimage.maximum_filter(near, 3) & brain
    steps, by_step = zip(*neighbours(around, connectivity), strict=True)
    pairs, free = np.hstack(by_step), near[around]
    nearness = np.repeat(1 / np.linalg.norm(steps, axis=1), [each.shape[1] for each in by_step])
    touching = free[pairs].any(axis=0)
    pairs, nearness = pairs[:, touching], (nearness[touching] / connectivity).astype(np.float32)
    inner = free[pairs].all(axis=0)
    numbers = (np.cumsum(free, dtype=np.int32) - 1)[pairs]
    rim = np.where(free[pairs[0]], *numbers)[~inner]
    costs = 1 - 2 * probabilities[..., near]
    weights = np.empty((*costs.shape[:2], inner.sum()), np.float32)
    for volume in np.ndindex(costs.shape[:2]):
        stiffness = smoothness * (1 - _edges(probabilities[volume])[around][pairs].mean(axis=0))
        values, variance = images[volume][around][pairs], images[volume][brain].var() + 1e-6
        paid = stiffness * nearness * np.exp(-((values[0] - values[1]) ** 2) / (2 * variance))
        weights[volume] = paid[inner]
        costs[volume] += np.bincount(rim, paid[~inner], costs.shape[2])
    return Series(near, costs, numbers[:, inner], weights, inclusions(modalities))


def _edges(probability: Array) -> Array:
    from scipy import ndimage

    edges = ndimage.gaussian_filter(
        ndimage.generic_gradient_magnitude(probability, ndimage.sobel), 1
    )
    return np.asarray(edges / (edges.max() or 1))
