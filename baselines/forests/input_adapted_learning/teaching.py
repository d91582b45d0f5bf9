"""A voxel classifier from a few cases, with its leaf size and class weight cross-validated."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ....benchmark.methods.method import Context
from ....datasets.images.volume import Array
from ...shared.forests.trees import Trees, learner

_FOLDS = 3
_TREES_PER_TRIAL_TREE = 5


class Lesson(NamedTuple):
    """Sampled voxels of one case, each with the number of voxels that it stands for."""

    rows: Array
    classes: Array
    weights: Array

    def part(self, chosen: Array) -> "Lesson":
        return Lesson(*(column[chosen] for column in self))

    def found_by(self, forest: Trees) -> Array:
        return np.asarray(forest.of_rows(self.rows)[0] < 0.5)

    def dice(self, found: Array) -> float:
        """An estimate of the Dice on the whole brain."""
        lesion = self.classes > 0
        total = self.weights[found].sum() + self.weights[lesion].sum()
        return float(2 * self.weights[found & lesion].sum() / total) if total else 1.0


def teach(lessons: Sequence[Lesson], context: Context) -> Trees:
    settings = context.settings
    lesson = Lesson(*map(np.concatenate, zip(*lessons, strict=True)))
    # Folds of whole cases where there are several, and else of voxels.
    owners = np.repeat(np.arange(len(lessons)), [len(each.classes) for each in lessons])
    folds = (owners if len(lessons) > 1 else np.arange(len(owners))) % _FOLDS

    def cross_validated(choice: tuple[int, float]) -> float:
        found, trees = np.zeros(len(folds), bool), -(-settings["trees"] // _TREES_PER_TRIAL_TREE)
        for held in (folds == fold for fold in np.unique(folds)):
            found[held] = lesson.part(held).found_by(
                _grow(lesson.part(~held), trees, *choice, context)
            )
        return lesson.dice(found)

    choices = list(product(settings["leaf_sizes"], settings["lesion_weights"]))
    best = max(choices, key=cross_validated) if len(choices) > 1 else choices[0]
    return _grow(lesson, settings["trees"], *best, context)


def _grow(lesson: Lesson, trees: int, leaf: int, lesion_weight: float, context: Context) -> Trees:
    forest = learner(trees, context.seed, extra=True, min_samples_leaf=leaf)
    weights = lesson.weights * np.where(lesson.classes > 0, lesion_weight, 1)
    return Trees.of(forest.fit(lesson.rows, lesson.classes, weights), len(context.labels) + 1)
