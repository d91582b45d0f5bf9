"""What methods share that compare a scan with the template and find only "abnormal"."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ....benchmark.methods.method import Context, Method, Prediction, Scan, TrainingCase
from ....datasets.images.volume import Array
from ....datasets.preprocessing.prepare import Preprocessing
from ....storage.files import read_json, write_json
from ..arrays import load_arrays, save_arrays
from ..checks import Settings, one_of
from ..examples import on_scan_grid
from .template_space import Placed, place


def first_present(modalities: Sequence[str], choices: str) -> str | None:
    """The first of `choices`, written as in `Needs`, that is among `modalities`."""
    return next((name for name in choices.split("|") if name in modalities), None)


class Detector(Method):
    """Needs the setting `spacing_mm`, and `registration` unless the affine will do.

    `learnt` and `arrays` are the stored model. What is found gets the commonest training label.
    """

    def __init__(self) -> None:
        self.learnt: dict[str, Any] = {}
        self.arrays: dict[str, Array] = {}

    @abstractmethod
    def learn(self, cases: Sequence[TrainingCase], context: Context) -> None:
        """Fill `learnt` and `arrays`."""

    @abstractmethod
    def detect(self, placed: Placed, context: Context) -> Array:
        """A mask or a probability of lesion, on the prepared grid."""

    def placed(self, scan: Scan, context: Context) -> Placed:
        settings = context.settings
        return place(scan, context, settings["spacing_mm"], settings.get("registration", "affine"))

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        Preprocessing(settings["spacing_mm"])
        if "registration" in settings:
            one_of(settings, "registration", ("affine", "lddmm"))

    def prepare(self, scan: Scan, context: Context) -> None:
        self.placed(scan, context)

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        sizes = np.zeros(len(context.labels))
        for case in cases if len(context.labels) > 1 else ():
            mask = case.mask
            sizes += [np.sum(mask == label) * case.scan.grid.voxel_ml for label in context.labels]
        self.learnt["label"] = context.labels[sizes.argmax()]
        self.learn(cases, context)

    def predict(self, scan: Scan, context: Context) -> Prediction:
        placed = self.placed(scan, context)
        lesion = self.detect(placed, context) * placed.prepared.brain
        maps = [lesion * (label == self.learnt["label"]) for label in context.labels]
        return on_scan_grid(maps, placed.prepared.grid, scan, context)

    def save(self, folder: Path) -> None:
        write_json(folder / "detector.json", {"learnt": self.learnt})
        save_arrays(folder / "detector.safetensors", self.arrays)

    @classmethod
    def load(cls, folder: Path) -> Self:
        method = cls()
        method.learnt = read_json(folder / "detector.json", "model")["learnt"]
        method.arrays = load_arrays(folder / "detector.safetensors")
        return method
