"""Each marked lesion grows until it has both left a learnt tolerance and crossed an edge."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...benchmark.methods.method import (
    Budget,
    Context,
    Method,
    Needs,
    Prediction,
    Scan,
    TrainingCase,
)
from ...datasets.preprocessing.anatomy import locate_brain
from ...errors import InputError
from ...storage.files import read_json, write_json
from ..blocks.checks import within
from ..blocks.marked_slices import Click, MarkedSlices
from .growth import Patch, edge_image
from .standard import Landmarks, Standard

_GROWN_ON = ("pd", "flair", "t2")


def _modality(context: Context) -> str:
    return next(name for name in _GROWN_ON if name in context.modalities)


class DualEchoRegionGrowing(Method):
    """The tolerance is `slope` times the seed's standardised intensity, plus `intercept`."""

    id = "dual-echo-region-growing"
    version = 1
    citation = "BrainLes 2015, LNCS 9556, pp. 80–90"
    needs = Needs(modalities=("|".join(_GROWN_ON),), prompts=Budget(lesions=None, every_slice=True))
    profiles = {
        "quick": {"edge_margin": 3.0, "reach_mm": 15.0, "training_markers": 100},
        "paper": {"edge_margin": 0.0, "reach_mm": 15.0, "training_markers": 10_000},
    }

    standard: Standard
    slope: float
    intercept: float

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        within(settings, "edge_margin", 0)
        within(settings, "reach_mm", 1, 200)
        within(settings, "training_markers", 1)

    def prepare(self, scan: Scan, context: Context) -> None:
        _ = locate_brain(scan.images, context.cache).brain

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        marked = [case for case in cases if case.scan.prompts]
        if not marked:
            raise InputError(f"{self.id} has no training case with a lesion. Add some.")
        scans = (MarkedSlices(c.scan, context) for c in context.progress.track(cases, "histograms"))
        self.standard = Standard.learn(
            [Landmarks.of(slices.image(_modality(context))[slices.brain]) for slices in scans]
        )
        random, pairs = np.random.default_rng(context.seed), []
        for case in context.progress.track(marked, "tolerances"):
            slices = MarkedSlices(case.scan, context)
            lesion, patches = slices.sliced(case.mask > 0), list(self._patches(slices, context))
            for number in random.permutation(len(patches))[: context.settings["training_markers"]]:
                index, _, patch = patches[number]
                pairs.append((patch.seed_intensity, patch.best_tolerance(lesion[index])))
        seeds, tolerances = np.array(pairs).T
        spread = seeds - seeds.mean()
        self.slope = float(spread @ tolerances / ((spread @ spread) or 1))
        self.intercept = float(tolerances.mean() - self.slope * seeds.mean())

    def predict(self, scan: Scan, context: Context) -> Prediction:
        slices, labels = MarkedSlices(scan, context), np.zeros(scan.grid.shape, np.uint16)
        for index, click, patch in self._patches(slices, context):
            region = patch.segment(max(self.slope * patch.seed_intensity + self.intercept, 0))
            slices.sliced(labels)[index][patch.box][region] = click.label
        return Prediction(labels)

    def _patches(
        self, slices: MarkedSlices, context: Context
    ) -> Iterator[tuple[int, Click, Patch]]:
        modality, reach_mm = _modality(context), context.settings["reach_mm"]
        image = slices.image(modality)
        landmarks = Landmarks.of(image[slices.brain])
        both_echoes = modality == "pd" and "t2" in context.modalities
        mean_echo = (image + slices.image("t2")) / 2 if both_echoes else image
        for index, clicks in slices.clicks.items():
            brain = slices.brain[index]
            edges = edge_image(mean_echo[index], brain, context.settings["edge_margin"])
            maps = self.standard.apply(image[index], landmarks), edges
            for click in clicks:
                patch = Patch.around(click.pixel, *maps, brain, slices.pixel_mm, reach_mm)
                yield index, click, patch

    def save(self, folder: Path) -> None:
        write_json(folder / "growing.json", vars(self) | {"standard": asdict(self.standard)})

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored, method = read_json(folder / "growing.json", "region-growing model"), cls()
        method.standard = Standard(**stored["standard"])
        method.slope, method.intercept = stored["slope"], stored["intercept"]
        return method
