"""LINDA: a cascade of forests in template space, in turn with lesion-masked registration."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from ....benchmark.methods.method import Context, Method, Needs, Prediction, Scan, TrainingCase
from ....datasets.images.volume import Array
from ....datasets.preprocessing.prepare import Preprocessing
from ....storage.cache import cached_arrays
from ....storage.files import read_json, write_json
from ...shared.arrays import load_arrays, save_arrays
from ...shared.atlas.sides import Side, affected_side
from ...shared.atlas.template_space import Atlas, atlas_at
from ...shared.checks import Settings, within
from ...shared.examples import classes_on, on_scan_grid
from ...shared.forests.method import PAPER, QUICK
from ...shared.forests.trees import Trees, learner
from .cascade import Cascade, Example
from .maps import control_maps, feature_maps, tissues
from .space import as_left, channels_of, first_placing, left_brain, placed_without

_TISSUES = 3


class Linda(Method):
    """Labels a chronic stroke from coarse to fine, each forest reading the last one's answer.
    Registration and labelling take turns, so that the lesion misleads the registration less each
    time.

    Learns lesions of the left hemisphere, and sees those of the right in a mirror.
    """

    id = "linda"
    version = 1
    citation = "Pustina et al., Human Brain Mapping 37:1405–1421, 2016"
    needs = Needs(modalities=("t1|t1c",))
    profiles = {
        "quick": {**QUICK, "rounds": 2, "levels": 3, "radius": 1, "trees": 30, "samples": 200},
        "paper": {
            **PAPER,
            "spacing_mm": 2.0,
            "rounds": 3,
            "levels": 3,
            "radius": 1,
            "trees": 500,
            "samples": 200,
        },
    }

    controls: Array
    forests: list[Trees]

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        Preprocessing(settings["spacing_mm"])
        within(settings, "levels", 1, 6)
        within(settings, "radius", 0, 3)
        for key in ("rounds", "trees", "samples"):
            within(settings, key, 1)

    def prepare(self, scan: Scan, context: Context) -> None:
        first_placing(scan, context)

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        settings, atlas = context.settings, atlas_at(context.settings["spacing_mm"])
        half, cascade = _half_and_cascade(atlas, settings)

        def grow(rows: Array, classes: Array) -> Trees:
            forest = learner(settings["trees"], context.seed).fit(rows, classes)
            return Trees.of(forest, _TISSUES + len(context.labels))

        # The maps wait on disk, so that a large data set need not fit in memory.
        with TemporaryDirectory(dir=context.checkpoints, ignore_cleanup_errors=True) as scratch:

            def kept(key: object, **arrays: Array) -> dict[str, Array]:
                return cached_arrays(Path(scratch), "maps", key, lambda: arrays)

            warped = [
                kept(["warped", case.scan.id], **_warped(case, context))
                for case in context.progress.track(cases, "warp")
            ]
            lesioned = ((each["channels"], each["labels"] > 0) for each in warped)
            self.controls = control_maps(lesioned, atlas)
            examples = []
            for case, each in zip(context.progress.track(cases, "features"), warped, strict=True):
                channels, labels = each["channels"], each["labels"]
                healthy = np.maximum(tissues(channels[0], atlas.brain), 1)
                stored = kept(
                    ["maps", case.scan.id],
                    maps=feature_maps(channels, self.controls, atlas)[:, half],
                    classes=(np.where(labels, _TISSUES + labels, healthy) - 1)[half],
                )
                examples.append(Example(**stored, subject=case.scan.subject or case.scan.id))
            rng = np.random.default_rng(context.seed)
            self.forests = cascade.fit(examples, grow, settings["samples"], rng, context.progress)

    def predict(self, scan: Scan, context: Context) -> Prediction:
        *_, last = self.rounds(scan, context)
        return last

    def rounds(self, scan: Scan, context: Context) -> Iterator[Prediction]:
        """Each round's prediction. The next registration leaves out the lesion that it found."""
        placed = first_placing(scan, context)
        sides: Sequence[Side] = ("left", "right")
        for rounds_left in reversed(range(context.settings["rounds"])):
            channels = channels_of(placed)
            found = {side: self._lesion(channels, side, placed.atlas, context) for side in sides}
            if len(sides) > 1:
                confidence = np.maximum((found["left"] + found["right"]).sum(axis=0) - 0.5, 0)
                sides = (affected_side(confidence),)
            maps = [placed.from_template(share) for share in found[sides[0]]]
            yield on_scan_grid(maps, placed.prepared.grid, scan, context)
            if rounds_left:
                placed = placed_without(np.sum(maps, axis=0) > 0.5, placed, context)

    def _lesion(self, channels: Array, side: Side, atlas: Atlas, context: Context) -> Array:
        """Each label's probability on one side, against the likeliest tissue alone."""
        half, cascade = _half_and_cascade(atlas, context.settings)
        maps = feature_maps(as_left(channels, side), self.controls, atlas)
        healthy, lesion = np.split(cascade.predict(self.forests, maps[:, half]), [_TISSUES])
        whole = np.zeros((len(lesion), *atlas.grid.shape), np.float32)
        whole[:, half] = lesion / np.maximum(lesion.sum(axis=0) + healthy.max(axis=0), 1e-6)
        return as_left(whole, side)

    def save(self, folder: Path) -> None:
        write_json(folder / "cascade.json", {"levels": len(self.forests)})
        save_arrays(folder / "controls.safetensors", {"controls": self.controls})
        for level, forest in enumerate(self.forests):
            forest.save(folder / f"forest-{level}.safetensors")

    @classmethod
    def load(cls, folder: Path) -> Self:
        method, levels = cls(), read_json(folder / "cascade.json", "LINDA model")["levels"]
        method.controls = load_arrays(folder / "controls.safetensors")["controls"]
        method.forests = [Trees.load(folder / f"forest-{n}.safetensors") for n in range(levels)]
        return method


def _half_and_cascade(atlas: Atlas, settings: Settings) -> tuple[slice, Cascade]:
    mask = left_brain(atlas)
    return slice(len(mask.data)), Cascade(mask, settings["levels"], settings["radius"])


def _warped(case: TrainingCase, context: Context) -> dict[str, Array]:
    """A case's channels and label numbers in template space, with its lesion on the left."""
    placed = first_placing(case.scan, context)
    classes = classes_on(placed.prepared.grid, case, context)
    shares = [placed.to_template(classes == n + 1) for n in range(len(context.labels))]
    labels = np.argmax([1 - np.sum(shares, axis=0), *shares], axis=0).astype(np.uint8)
    side = affected_side(labels > 0)
    return {"channels": as_left(channels_of(placed), side), "labels": as_left(labels, side)}
