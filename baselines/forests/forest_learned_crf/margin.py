"""Max-margin learning of the CRF's weights, by subgradient steps on working sets."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ....datasets.images.volume import Array
from .field import Field, energy, plain_weights

_STEP = 0.3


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
