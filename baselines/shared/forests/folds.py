"""Forests that never saw a case's subject, for a later stage to learn from their mistakes."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ....datasets.images.volume import Array
from .trees import Trees

Sample = tuple[Array, Array]
"""Rows (n, F) and their classes."""

_FOLDS = 3


def pooled(samples: Sequence[Sample]) -> Sample:
    rows, classes = zip(*samples, strict=True)
    return np.concatenate(rows), np.concatenate(classes)


def forests_without(
    subjects: Sequence[str], samples: Sequence[Sample], grow: Callable[[Array, Array], Trees]
) -> Callable[[int], Trees]:
    """For a case's number, a forest grown on the other folds of subjects, on first use.

    A lone subject has no others, and gets a forest of its own samples.
    """
    folds = np.unique(subjects, return_inverse=True)[1] % _FOLDS

    @cache
    def without(fold: int) -> Trees:
        others = [sample for sample, own in zip(samples, folds, strict=True) if own != fold]
        return grow(*pooled(others or samples))

    return lambda case: without(int(folds[case]))
