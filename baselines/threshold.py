"""The baseline that every method should beat: one cut-off on one modality's scaled intensity."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..benchmark.methods.method import Context, Method, Prediction, Scan, TrainingCase
from ..datasets.preprocessing.prepare import Prepared, Preprocessing, prepare
from ..storage.files import read_json, write_json
from .shared.examples import classes_on, on_scan_grid
from .shared.forests.thresholds import dice_by_threshold

_CUT_OFFS = np.linspace(-8, 8, 321)
_DIRECTIONS = (1, -1)


def _prepared(scan: Scan, context: Context) -> Prepared:
    return prepare(scan.images, Preprocessing(context.settings["spacing_mm"]), context.cache)


class Threshold(Method):
    """Calls lesion whatever is brighter, or darker, than one cut-off in one modality. It takes the
    modality, direction and cut-off with the best mean Dice on the training cases.
    """

    id = "threshold"
    version = 1
    profiles = {"quick": {"spacing_mm": 1.5}, "paper": {"spacing_mm": 1.0}}

    modality: str
    direction: int
    cut_off: float
    label: int

    @classmethod
    def check_settings(cls, settings: Mapping[str, Any]) -> None:
        Preprocessing(settings["spacing_mm"])

    def prepare(self, scan: Scan, context: Context) -> None:
        _prepared(scan, context)

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        dice = np.zeros((len(context.modalities), len(_DIRECTIONS), len(_CUT_OFFS)))
        class_sizes = np.zeros(len(context.labels) + 1)
        for case in context.progress.track(cases, "fit"):
            prepared = _prepared(case.scan, context)
            classes = classes_on(prepared.grid, case, context)[prepared.brain]
            class_sizes += np.bincount(classes, minlength=len(class_sizes))
            for index, values in enumerate(prepared.channels[:, prepared.brain]):
                dice[index] += [
                    dice_by_threshold(sign * values, classes > 0, _CUT_OFFS) for sign in _DIRECTIONS
                ]
        modality, direction, cut_off = np.unravel_index(dice.argmax(), dice.shape)
        self.modality = context.modalities[modality]
        self.direction = _DIRECTIONS[direction]
        self.cut_off = float(_CUT_OFFS[cut_off])
        self.label = context.labels[class_sizes[1:].argmax()]

    def predict(self, scan: Scan, context: Context) -> Prediction:
        prepared = _prepared(scan, context)
        values = self.direction * prepared.channels[prepared.modalities.index(self.modality)]
        lesion = (values > self.cut_off) & prepared.brain
        maps = [lesion & (label == self.label) for label in context.labels]
        return on_scan_grid(maps, prepared.grid, scan, context)

    def save(self, folder: Path) -> None:
        write_json(folder / "threshold.json", {"rule": vars(self)})

    @classmethod
    def load(cls, folder: Path) -> Self:
        rule = read_json(folder / "threshold.json", "threshold model")["rule"]
        method = cls()
        method.modality, method.direction = rule["modality"], rule["direction"]
        method.cut_off, method.label = rule["cut_off"], rule["label"]
        return method
