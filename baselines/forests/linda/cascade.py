"""Forests from coarse to fine. Each sees a voxel's neighbourhood, and the last one's opinion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ....benchmark.progress import Progress
from ....datasets.images.resampling import isotropic_grid, resample
from ....datasets.images.volume import Array, Grid, Volume
from ...shared.forests.folds import forests_without, pooled
from ...shared.forests.sampling import per_class
from ...shared.forests.table import Block, Neighbourhood, rows_at
from ...shared.forests.trees import Trees


@dataclass(frozen=True, eq=False)
class Example:
    """Feature maps (F, X, Y, Z) and classes, on the grid of the cascade's mask."""

    maps: Array
    classes: Array
    subject: str


def _onto(grid: Grid, volumes: Array, source: Grid) -> Array:
    return np.array([resample(Volume(volume, source.affine), grid).data for volume in volumes])


class Cascade:
    """Works inside `mask`, at `levels`, …, 2 and 1 times its voxel size."""

    def __init__(self, mask: Volume, levels: int, radius: int) -> None:
        self._grid, self._radius = mask.grid, radius
        spacing = float(mask.grid.spacing[0])
        coarser = [isotropic_grid(mask.grid, spacing * factor) for factor in range(levels, 1, -1)]
        self._grids = [*coarser, mask.grid]
        self._masks = [resample(mask, grid).data > 0 for grid in self._grids]

    def _blocks(self, level: int, maps: Array, coarser: Array | None) -> list[Block]:
        volumes = _onto(self._grids[level], maps, self._grid)
        if coarser is not None:
            opinion = _onto(self._grids[level], coarser, self._grids[level - 1])
            volumes = np.concatenate([volumes, opinion])
        return [Neighbourhood(volumes, self._masks[level], self._radius)]

    def step(self, level: int, forest: Trees, maps: Array, coarser: Array | None) -> Array:
        """Class probabilities (K, X, Y, Z) on this level's grid, given those of the one before."""
        mask = self._masks[level]
        shares = forest.predict(self._blocks(level, maps, coarser), np.arange(mask.sum()))
        volumes = np.zeros((len(shares), *mask.shape), np.float32)
        volumes[:, mask] = shares
        return volumes

    def predict(self, forests: Sequence[Trees], maps: Array) -> Array:
        shares = self.step(0, forests[0], maps, None)
        for level, forest in enumerate(forests[1:], start=1):
            shares = self.step(level, forest, maps, shares)
        return shares

    def _classes(self, level: int, classes: Array) -> Array:
        numbers = np.unique(classes)
        shares = _onto(self._grids[level], np.equal.outer(numbers, classes), self._grid)
        return np.asarray(numbers[shares[:, self._masks[level]].argmax(axis=0)])

    def fit(
        self,
        examples: Sequence[Example],
        grow: Callable[[Array, Array], Trees],
        most_per_class: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> list[Trees]:
        """A level learns from probabilities as doubtful as those of a new patient will be."""
        subjects, forests = [example.subject for example in examples], []
        opinions: Sequence[Array | None] = [None] * len(examples)
        for level in progress.track(range(len(self._grids)), "cascade"):
            samples = []
            for example, opinion in zip(examples, opinions, strict=True):
                classes = self._classes(level, example.classes)
                voxels = per_class(classes, most_per_class, rng)
                rows = rows_at(self._blocks(level, example.maps, opinion), voxels)
                samples.append((rows, classes[voxels]))
            forests.append(grow(*pooled(samples)))
            if level + 1 < len(self._grids):
                stranger = forests_without(subjects, samples, grow)
                opinions = [
                    self.step(level, stranger(number), example.maps, opinions[number])
                    for number, example in enumerate(examples)
                ]
        return forests
