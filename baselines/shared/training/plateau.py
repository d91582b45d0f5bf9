"""Cutting the learning rate and stopping early, as the loss on held-out subjects stalls."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ....datasets.images.volume import Array
from ....errors import InputError
from ..examples import Example

_HOLD_OUT_ONE_IN = 5


@dataclass(frozen=True)
class Plateau:
    """Each rule is a function of the validation losses so far, so resuming needs those alone."""

    patience: int = 3
    """Epochs without a gain of `least_gain`, after which the rate is multiplied by `factor`."""
    factor: float = 0.2
    least_gain: float = 1e-3
    stop_after: int = 5
    """Epochs without any gain that end the training. With 0 it never ends early."""

    def rate_factor(self, losses: Iterable[float]) -> float:
        best, waited, factor = math.inf, 0, 1.0
        for loss in losses:
            best, waited = (loss, 0) if loss < best - self.least_gain else (best, waited + 1)
            if waited == self.patience:
                factor, waited = factor * self.factor, 0
        return factor

    def stops(self, losses: Iterable[float]) -> bool:
        losses = list(losses)
        return bool(losses) and 0 < self.stop_after < len(losses) - losses.index(min(losses))


@dataclass(frozen=True)
class Validation:
    """The same `count` batches are scored after every epoch."""

    batches: Callable[[int], tuple[Array, Array]]
    count: int
    losses: dict[int, float] = field(default_factory=dict)
    """By the number of steps taken. The trainer fills it."""


def hold_out(examples: Sequence[Example], seed: int) -> tuple[list[Example], list[Example]]:
    """Examples to train on, and those of a fifth of the subjects. Both sides have lesions."""
    ill = {example.subject for example in examples if example.classes.any()}
    healthy = {example.subject for example in examples} - ill
    if len(ill) < 2:
        raise InputError(
            "A plateau schedule or early stopping needs two training subjects with a lesion, and "
            f"this fold has {len(ill)}. Choose --set schedule=constant --set patience=0."
        )
    random = np.random.default_rng(seed)
    held: set[str] = set()
    for subjects, least in ((sorted(ill), 1), (sorted(healthy), 0)):
        count = max(round(len(subjects) / _HOLD_OUT_ONE_IN), least)
        held.update(subjects[index] for index in random.permutation(len(subjects))[:count])
    return (
        [example for example in examples if example.subject not in held],
        [example for example in examples if example.subject in held],
    )
