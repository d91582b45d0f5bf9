"""A forest for each slab of slices. Only what chains from the largest 2D object is kept."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...benchmark.methods.method import Context
from ...datasets.images.volume import Array
from ...datasets.preprocessing.prepare import Recipe
from ..blocks.checks import within
from ..blocks.components import largest, touching
from ..blocks.forests.bank import FeatureBank
from ..blocks.forests.method import PAPER, QUICK, ForestMethod, Labelled, Settings, healthy
from ..blocks.forests.sampling import per_class
from ..blocks.forests.table import rows_at
from ..blocks.z_scoring import z_scores
from .textures import slice_textures

_PREFERRED_MODALITIES = ("flair", "dwi", "t2", "t1")
_SLABS = {"depth": 50, "slab_slices": 5, "tracking": True}


def tracked(found: Array) -> Array:
    """The largest object of any slice, and what overlaps the kept objects from slice to slice."""
    slices = np.moveaxis(found, 2, 0)
    kept = np.zeros(slices.shape, bool)
    objects = [largest(each, connectivity=8) for each in slices]
    start = int(np.argmax([each.sum() for each in objects]))
    kept[start] = objects[start]
    for step, end in ((1, len(slices)), (-1, -1)):
        for index in range(start + step, end, step):
            kept[index] = touching(slices[index], kept[index - step], connectivity=8)
    return np.moveaxis(kept, 0, 2)


def _slabs(bank: FeatureBank, context: Context) -> Iterator[tuple[str, Array]]:
    """Each slab's name and brain voxels."""
    numbers = bank.brain.nonzero()[2] // context.settings["slab_slices"]
    for number in np.unique(numbers):
        yield f"slab {number}", np.flatnonzero(numbers == number)


class SlabForestsSliceTracking(ForestMethod):
    id = "slab-forests-slice-tracking"
    version = 1
    citation = "Wang et al., BrainLes 2015"
    profiles = {
        "quick": {**QUICK, "spacing_mm": 2.5, "trees": 20, "samples": 2000, **_SLABS},
        "paper": {**PAPER, "trees": 50, "samples": 2000, **_SLABS},
    }

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        within(settings, "slab_slices", 1)

    def recipe(self, settings: Settings) -> Recipe:
        return replace(super().recipe(settings), space="template")

    def features(self, bank: FeatureBank, context: Context) -> list[Array]:
        values = z_scores(bank.only(*_PREFERRED_MODALITIES).intensities()[:1])
        return bank.with_images(bank.volume(values), keep=True).filtered(slice_textures)

    def learn(self, cases: Sequence[Labelled], context: Context) -> None:
        rng, pools = np.random.default_rng(context.seed), defaultdict(list)
        for case in context.progress.track(cases, "features"):
            blocks = self.features(case.bank, context)
            for name, slab in _slabs(case.bank, context):
                voxels = slab[per_class(case.classes[slab], context.settings["samples"], rng)]
                pools[name].append((rows_at(blocks, voxels), case.classes[voxels]))
        for name in context.progress.track(list(pools), "slab forests"):
            rows, classes = map(np.concatenate, zip(*pools.pop(name), strict=True))
            if classes.any():
                self.forests[name] = self.grow(rows, classes, context)

    def probabilities(self, bank: FeatureBank, context: Context) -> Array:
        blocks, probabilities = self.features(bank, context), healthy(bank, context)
        for name, slab in _slabs(bank, context):
            if name in self.forests:
                probabilities[:, slab] = self.forests[name].predict(blocks, slab)
        if not context.settings["tracking"]:
            return probabilities
        found = probabilities[0] < 0.5
        dropped = found & ~tracked(bank.volume(found))[bank.brain]
        return np.where(dropped, healthy(bank, context), probabilities)
