"""What every forest baseline shares. A subclass gives features, sampling, learner and clean-up."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ....benchmark.methods.method import Context, Method, Prediction, Scan, TrainingCase
from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Grid, Volume
from ....datasets.preprocessing.prepare import Preprocessing
from ....storage.files import read_json, write_json
from ..arrays import load_arrays, save_arrays
from ..checks import Settings, within
from ..examples import classes_on, on_scan_grid
from .bank import FeatureBank
from .sampling import lesion_first
from .table import Block, rows_at
from .trees import Trees, learner

QUICK: Settings = {"spacing_mm": 2.0, "bias_correction": False}
PAPER: Settings = {"spacing_mm": 1.0, "bias_correction": True}

_LEAST = {"trees": 1, "depth": 0, "samples": 2}


@dataclass(frozen=True, eq=False)
class Labelled:
    """A training case. For each brain voxel, class 0 or i + 1 for `Context.labels[i]`."""

    bank: FeatureBank
    classes: Array
    subject: str = ""


class ForestMethod(Method):
    """Needs the settings of `QUICK` or `PAPER`. The usual steps read `trees`, `depth`, `samples`.

    Whatever `learn` puts into `forests` and `arrays` is saved and loaded.
    """

    def __init__(self) -> None:
        self.forests: dict[str, Trees] = {}
        self.arrays: dict[str, Array] = {}

    @abstractmethod
    def features(self, bank: FeatureBank, context: Context) -> Sequence[Block]:
        """Blocks (F, N) for the N brain voxels."""

    def sample(self, case: Labelled, rng: np.random.Generator, context: Context) -> Array:
        """The brain voxels of one case to train on."""
        return lesion_first(case.classes, context.settings["samples"], rng)

    def grow(self, rows: Array, classes: Array, context: Context) -> Trees:
        forest = learner(context.settings["trees"], context.seed, depth=context.settings["depth"])
        return Trees.of(forest.fit(rows, classes), len(context.labels) + 1)

    def training_set(self, cases: Sequence[Labelled], context: Context) -> tuple[Array, Array]:
        """The sampled rows (n, F) of all cases, and their classes."""
        rng, rows, classes = np.random.default_rng(context.seed), [], []
        for case in context.progress.track(cases, "features"):
            voxels = self.sample(case, rng, context)
            rows.append(rows_at(self.features(case.bank, context), voxels))
            classes.append(case.classes[voxels])
        return np.concatenate(rows), np.concatenate(classes)

    def learn(self, cases: Sequence[Labelled], context: Context) -> None:
        self.forests["voxels"] = self.grow(*self.training_set(cases, context), context)

    def probabilities(self, bank: FeatureBank, context: Context) -> Array:
        """(K, N), background first."""
        return self.forests["voxels"].predict(self.features(bank, context), bank.everywhere)

    def decide(
        self, soft: Prediction, bank: FeatureBank, scan: Scan, context: Context
    ) -> Prediction:
        """Clean up `soft`, which has the likeliest labels and the probabilities on `scan.grid`."""
        return soft

    def preprocessing(self, settings: Settings) -> Preprocessing:
        return Preprocessing(settings["spacing_mm"], bias_correction=settings["bias_correction"])

    def bank(self, scan: Scan, context: Context) -> FeatureBank:
        return FeatureBank.of(scan.images, self.preprocessing(context.settings), context.cache)

    def labelled(self, case: TrainingCase, context: Context) -> Labelled:
        bank = self.bank(case.scan, context)
        classes = classes_on(bank.grid, case, context)[bank.brain]
        return Labelled(bank, classes, case.scan.subject or case.scan.id)

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        cls().preprocessing(settings)
        for key in _LEAST.keys() & settings.keys():
            within(settings, key, _LEAST[key])

    def prepare(self, scan: Scan, context: Context) -> None:
        self.bank(scan, context)

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        self.learn([self.labelled(case, context) for case in cases], context)

    def predict(self, scan: Scan, context: Context) -> Prediction:
        bank = self.bank(scan, context)
        maps = bank.volume(self.probabilities(bank, context)[1:])
        return self.decide(on_scan_grid(maps, bank.grid, scan, context), bank, scan, context)

    def save(self, folder: Path) -> None:
        write_json(folder / "forests.json", {"forests": list(self.forests)})
        save_arrays(folder / "arrays.safetensors", self.arrays)
        for number, trees in enumerate(self.forests.values()):
            trees.save(folder / f"forest-{number}.safetensors")

    @classmethod
    def load(cls, folder: Path) -> Self:
        method = cls()
        names = read_json(folder / "forests.json", "forest model")["forests"]
        method.arrays = load_arrays(folder / "arrays.safetensors")
        for number, name in enumerate(names):
            method.forests[name] = Trees.load(folder / f"forest-{number}.safetensors")
        return method


def healthy(bank: FeatureBank, context: Context) -> Array:
    """Probabilities (K, N) that find no lesion, for a forest to fill in where it looks."""
    probabilities = np.zeros((len(context.labels) + 1, np.count_nonzero(bank.brain)), np.float32)
    probabilities[0] = 1
    return probabilities


def lesion_probability(soft: Prediction) -> Array:
    """The probability of any label."""
    return np.asarray(sum((soft.probabilities or {}).values()))


def within_mask(soft: Prediction, lesion: Array) -> Prediction:
    """The likeliest non-zero label wherever `lesion` is set, and 0 elsewhere."""
    maps = soft.probabilities or {}
    labels = np.zeros_like(soft.labels)
    labels[lesion] = np.array(list(maps))[np.argmax([each[lesion] for each in maps.values()], 0)]
    return Prediction(labels, maps)


def mask_on_scan(mask: Array, grid: Grid, scan: Scan) -> Array:
    return np.asarray(resample(Volume(mask, grid.affine), scan.grid).data > 0.5)
