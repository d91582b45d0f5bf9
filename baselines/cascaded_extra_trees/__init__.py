"""Three stages of extra trees, and a threshold per image that maximises the expected Dice."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...benchmark.methods.method import Context, Prediction, Scan
from ...datasets.images.volume import Array
from ...errors import InputError
from ..blocks.checks import within
from ..blocks.forests.bank import FeatureBank
from ..blocks.forests.method import (
    PAPER,
    QUICK,
    ForestMethod,
    Labelled,
    Settings,
    healthy,
    lesion_probability,
    within_mask,
)
from ..blocks.forests.sampling import weights_undoing
from ..blocks.forests.table import rows_at
from ..blocks.forests.thresholds import dice_by_threshold
from ..blocks.forests.trees import Trees
from .features import appearance, earlier_verdicts, intensity, rescaled
from .stage import Stage

STAGES = ("intensity", "appearance", "context")

_EXITS = (0.001, 0.01, 0.0)
_THRESHOLDS = np.arange(1000) / 1000
_LEAST_PEAK = 0.05


def best_expected_dice(probability: Array) -> Array:
    """The mask with the highest expected Dice, or an empty one if no voxel is at all likely."""
    if probability.max() < _LEAST_PEAK:
        return np.zeros(probability.shape, bool)
    values = probability[probability > 0]
    return np.asarray(
        probability > _THRESHOLDS[dice_by_threshold(values, values, _THRESHOLDS).argmax()]
    )


class Passage:
    """One scan on its way through the cascade. A voxel that leaves keeps its last probability."""

    def __init__(self, bank: FeatureBank, context: Context) -> None:
        self.bank, self.probabilities = bank, healthy(bank, context)
        self.remaining = bank.everywhere

    def advance(self, forest: Trees, blocks: Sequence[Array], leave_below: float) -> None:
        found = forest.predict(blocks, self.remaining)
        self.probabilities[:, self.remaining] = found
        self.remaining = self.remaining[found[1:].sum(axis=0) >= leave_below]


class CascadedExtraTrees(ForestMethod):
    id = "cascaded-extra-trees"
    version = 1
    citation = "Robben et al., BrainLes 2015"
    profiles = {
        "quick": {
            **QUICK,
            "trees": 30,
            "samples": 20_000,
            "depths": [14],
            "leaf_sizes": [1],
            "folds": 3,
        },
        "paper": {
            **PAPER,
            "trees": 100,
            "samples": 50_000,
            "depths": [12, 14, 16, 18],
            "leaf_sizes": [1],
            "folds": 5,
        },
    }

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        within(settings, "folds", 2)
        for key, least in (("depths", 0), ("leaf_sizes", 1)):
            if not settings[key] or any(type(n) is not int or n < least for n in settings[key]):
                raise InputError(
                    f"Setting {key} is {settings[key]}. List whole numbers of {least} or more."
                )

    def features(self, bank: FeatureBank, context: Context) -> list[Array]:
        return appearance(rescaled(bank))

    def stage_features(self, name: str, passage: Passage, context: Context) -> list[Array]:
        if name == "intensity":
            return intensity(rescaled(passage.bank))
        blocks = self.features(passage.bank, context)
        if name == "context":
            blocks += earlier_verdicts(passage.bank, passage.probabilities)
        return blocks

    def learn(self, cases: Sequence[Labelled], context: Context) -> None:
        share = float(np.mean([np.mean(case.classes > 0) for case in cases]))
        # Where lesions are rarer than the first exit, a weak first stage would send all voxels out.
        exits = self.arrays["exits"] = np.array([min(_EXITS[0], share / 10), *_EXITS[1:]])
        subjects = [case.subject or str(number) for number, case in enumerate(cases)]
        folds = np.unique(subjects, return_inverse=True)[1] % context.settings["folds"]
        passages = [Passage(case.bank, context) for case in cases]
        for name, leave_below in zip(STAGES, exits, strict=True):
            if not any(len(passage.remaining) for passage in passages):
                break
            stage = self._stage(name, cases, passages, folds, context)
            self.forests[name] = stage.forest()
            if name == STAGES[-1]:
                break
            # The last stage must learn from maps as flawed as those of a new scan.
            unseen_by = cache(stage.forest)
            for passage, fold in zip(passages, folds, strict=True):
                forest = unseen_by(fold) if name == "appearance" else self.forests[name]
                passage.advance(forest, self.stage_features(name, passage, context), leave_below)

    def probabilities(self, bank: FeatureBank, context: Context) -> Array:
        passage = Passage(bank, context)
        for (name, forest), leave_below in zip(
            self.forests.items(), self.arrays["exits"], strict=False
        ):
            passage.advance(forest, self.stage_features(name, passage, context), leave_below)
        return passage.probabilities

    def decide(
        self, soft: Prediction, bank: FeatureBank, scan: Scan, context: Context
    ) -> Prediction:
        return within_mask(soft, best_expected_dice(lesion_probability(soft)))

    def _stage(
        self,
        name: str,
        cases: Sequence[Labelled],
        passages: Sequence[Passage],
        folds: Array,
        context: Context,
    ) -> Stage:
        rng, parts = np.random.default_rng(context.seed), []
        for number in context.progress.track(range(len(cases)), f"{name} stage"):
            passage = passages[number]
            classes = cases[number].classes[passage.remaining]
            drawn = self.sample(Labelled(passage.bank, classes), rng, context)
            rows = rows_at(self.stage_features(name, passage, context), passage.remaining[drawn])
            weights = weights_undoing(classes, drawn)
            parts.append((rows, classes[drawn], weights, np.full(len(drawn), folds[number])))
        rows, classes, weights, row_folds = map(np.concatenate, zip(*parts, strict=True))
        return Stage(rows, classes, weights, row_folds, context)
