"""Growing one stage, with its tree size chosen across subjects."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...benchmark.methods.method import Context
from ...datasets.images.volume import Array
from ..blocks.forests.trees import Trees, learner


@dataclass(frozen=True, eq=False)
class Stage:
    """Training voxels, each with the weight that undoes the sampling and its subject's fold."""

    rows: Array
    classes: Array
    weights: Array
    folds: Array
    context: Context

    def forest(self, without_fold: int = -1, size: tuple[int, int] | None = None) -> Trees:
        """Trained on the other folds, or on everything if there is no other."""
        others = self.folds != without_fold
        chosen = others if others.any() else ~others
        depth, leaf = size or self.best_size
        trees, seed = self.context.settings["trees"], self.context.seed
        forest = learner(trees, seed, extra=True, depth=depth, min_samples_leaf=leaf)
        forest.fit(self.rows[chosen], self.classes[chosen], self.weights[chosen])
        return Trees.of(forest, len(self.context.labels) + 1)

    @cached_property
    def best_size(self) -> tuple[int, int]:
        """The depth and least leaf size with the lowest cross-validated log loss."""
        sizes = list(product(self.context.settings["depths"], self.context.settings["leaf_sizes"]))
        return min(sizes, key=self._log_loss) if len(sizes) > 1 else sizes[0]

    def _log_loss(self, size: tuple[int, int]) -> float:
        total = 0.0
        for fold in np.unique(self.folds):
            held_out = self.folds == fold
            found = self.forest(fold, size).of_rows(self.rows[held_out])
            right = found[self.classes[held_out], np.arange(found.shape[1])]
            total -= self.weights[held_out] @ np.log(np.maximum(right, 1e-6))
        return total
