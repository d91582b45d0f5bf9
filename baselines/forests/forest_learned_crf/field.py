"""A CRF within axial slices, linear in its weights, and their learning by max-margin."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from ....datasets.images.volume import Array
from ...shared.graph_cut import Energy, min_cut, neighbours

_LEAST_PROBABILITY = 1e-6
_MOST_CYCLES = 3
_SETTLING_PASSES = 3

_STEP = 0.3


def plain_weights(classes: int, smoothing: float = 0) -> Array:
    """A Potts model. Weights are a symmetric (K, K) matrix, each class's own on the diagonal."""
    return np.where(np.eye(classes, dtype=bool), 1.0, smoothing)


@dataclass(frozen=True, eq=False)
class Field:
    """Each voxel's `surprise` (N, K) at each class, and the `likeness` of its `pairs` (2, P)."""

    surprise: Array
    pairs: Array
    likeness: Array

    @classmethod
    def of(cls, probabilities: Array, intensities: Array, inside: Array) -> Self:
        """From the probabilities (N, K) and z-scores (C, N) of the voxels `inside`."""
        pairs = np.hstack([pairs for step, pairs in neighbours(inside) if not step[2]])
        contrast = np.abs(intensities[:, pairs[0]] - intensities[:, pairs[1]]).max(axis=0)
        return cls(-np.log(np.maximum(probabilities, _LEAST_PROBABILITY)), pairs, np.exp(-contrast))

    def terms(self, classes: Array) -> Array:
        """What each weight multiplies, laid out as the weights are."""
        count = self.surprise.shape[1]
        first, second = classes[self.pairs]
        borders = np.bincount(first * count + second, self.likeness, count**2).reshape(count, count)
        terms = (borders + borders.T).astype(float)
        own = self.surprise[np.arange(len(classes)), classes]
        np.fill_diagonal(terms, np.bincount(classes, own, count))
        return terms

    def minimise(self, weights: Array, unlike: Array | None = None) -> Array:
        """The classes of least energy, by alpha-beta swaps.

        With `unlike`, each voxel whose class differs from it lowers the energy by 1.
        """
        costs = self.surprise * weights.diagonal()
        if unlike is not None:
            costs[np.arange(len(costs)), unlike] += 1
        borders = weights - np.diag(weights.diagonal())
        classes: Array = costs.argmin(axis=1)
        for _ in range(_MOST_CYCLES):
            before = classes.copy()
            for swapped in combinations(range(len(weights)), 2):
                self._swap(classes, costs, borders, *swapped)
            if (classes == before).all():
                break
        return classes

    def _swap(self, classes: Array, costs: Array, borders: Array, off: int, on: int) -> None:
        """Share out the voxels of two classes between them in the best way."""
        free = (classes == off) | (classes == on)
        extra, dearer = costs[:, on] - costs[:, off], borders[on] - borders[off]
        pairs, likeness, count = self.pairs, self.likeness, len(classes)
        # Most voxels are settled by their own cost whatever their neighbours do, and need no cut.
        for passes_left in range(_SETTLING_PASSES, -1, -1):
            ends_free = free[pairs]
            for end in (0, 1):
                edge = np.flatnonzero(ends_free[end] & ~ends_free[1 - end])
                pull = likeness[edge] * dearer[classes[pairs[1 - end, edge]]]
                extra += np.bincount(pairs[end, edge], pull, count)
            both = np.flatnonzero(ends_free[0] & ends_free[1])
            pairs, likeness = pairs[:, both], likeness[both]
            if passes_left:
                ties = borders[off, on] * np.bincount(pairs.ravel(), np.tile(likeness, 2), count)
                settled = free & (np.abs(extra) >= ties)
                classes[settled] = np.where(extra[settled] < 0, on, off)
                free &= ~settled
                if not free.any():
                    return
        numbers = np.cumsum(free) - 1
        cut = min_cut(Energy(extra[free], numbers[pairs], borders[off, on] * likeness))
        classes[free] = np.where(cut, on, off)


def energy(weights: Array, terms: Array) -> Array:
    """The energy of one labelling's terms, or of each in a stack."""
    return np.asarray((np.triu(weights) * terms).sum(axis=(-2, -1)))


def descend(
    slices: Sequence[tuple[Field, Array]], draws: Iterable[int], slack_cost: float
) -> Iterator[Array]:
    """The weights after each draw of a slice, which comes with its true classes.

    They should make the truth cheaper than any rival, by as much as the rival has wrong voxels.
    """
    weights = plain_weights(slices[0][0].surprise.shape[1])
    squares = np.full(weights.shape, 1e-12)
    rivals: list[list[tuple[Array, float]]] = [[] for _ in slices]
    for drawn in draws:
        field, truth = slices[drawn]
        rival = field.minimise(weights, unlike=truth)
        lead = (field.terms(truth) - field.terms(rival)) / len(truth)
        rivals[drawn].append((lead, float(np.mean(rival != truth))))
        violated = [lead for lead, wrong in rivals[drawn] if energy(weights, lead) + wrong > 0]
        gradient = weights / slack_cost + (np.mean(violated, axis=0) if violated else 0)
        # A step size for each weight: a rare class has small gradients, and would never move.
        squares += gradient**2
        weights = np.maximum(weights - _STEP * gradient / np.sqrt(squares), 0)
        yield weights


def learn_weights(
    slices: Sequence[tuple[Field, Array]], draws: Iterable[int], slack_cost: float
) -> Array:
    """The mean over the second half of the descent, in which single slices no longer show."""
    history = list(descend(slices, draws, slack_cost))
    return np.asarray(np.mean(history[len(history) // 2 :], axis=0))
