"""Whole forests bagged over patients, cut at a threshold that the patients left out choose."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.methods.method import Context, Prediction, Scan
from ...datasets.images.volume import Array
from ..blocks.checks import within
from ..blocks.forests.bank import FeatureBank
from ..blocks.forests.folds import pooled
from ..blocks.forests.method import (
    PAPER,
    QUICK,
    ForestMethod,
    Labelled,
    Settings,
    lesion_probability,
    within_mask,
)
from ..blocks.forests.sampling import in_proportion
from ..blocks.forests.table import Block, rows_at
from ..blocks.forests.thresholds import dice_by_threshold
from ..blocks.forests.trees import Trees, learner
from .bagging import FEWEST_PATIENTS, THRESHOLDS, draw_bags, recentred, thresholds_without_each
from .features import textures_and_place

_LEAST_PER_CLASS = 100


class SegmentationForest(ForestMethod):
    """`arrays` has each forest's bag of patients, and each left-out patient's threshold."""

    id = "segmentation-forest"
    version = 1
    citation = "McKinley et al., BrainLes 2015"
    profiles = {
        "quick": {**QUICK, "forests": 6, "trees": 8, "depth": 30, "tried": 12, "samples": 10_000},
        "paper": {
            **PAPER,
            "spacing_mm": 2.0,
            "bias_correction": False,
            "forests": 10,
            "trees": 50,
            "depth": 30,
            "tried": 60,
            "samples": 250_000,
        },
    }

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        within(settings, "forests", 1)
        within(settings, "tried", 1)

    def features(self, bank: FeatureBank, context: Context) -> Sequence[Block]:
        return textures_and_place(bank)

    def sample(self, case: Labelled, rng: np.random.Generator, context: Context) -> Array:
        return in_proportion(case.classes, context.settings["samples"], rng, _LEAST_PER_CLASS)

    def learn(self, cases: Sequence[Labelled], context: Context) -> None:
        settings, rng, samples = context.settings, np.random.default_rng(context.seed), []
        for case in context.progress.track(cases, "features"):
            voxels = self.sample(case, rng, context)
            rows = rows_at(self.features(case.bank, context), voxels)
            samples.append((rows, case.classes[voxels]))
        patients = np.unique([case.subject for case in cases], return_inverse=True)[1]
        bags = self.arrays["bags"] = draw_bags(patients.max() + 1, settings["forests"], rng)
        for number in context.progress.track(range(len(bags)), "forests"):
            repeats = bags[number, patients]
            drawn = np.flatnonzero(repeats)
            rows, classes = pooled([samples[case] for case in drawn])
            forest = learner(
                settings["trees"],
                int(rng.integers(2**32)),
                depth=settings["depth"],
                max_features=min(settings["tried"], rows.shape[1]),
            )
            weights = np.repeat(repeats[drawn], [len(samples[case][1]) for case in drawn])
            forest.fit(rows, classes, weights)
            self.forests[str(number)] = Trees.of(forest, len(context.labels) + 1)
        if bags.shape[1] >= FEWEST_PATIENTS:
            self.tune(cases, patients, context)
        else:
            self.arrays["threshold"] = np.array(0.5)
            context.progress.say(
                f"{self.id} needs {FEWEST_PATIENTS} training subjects to choose its threshold, "
                f"and has {bags.shape[1]}. It uses 0.5."
            )

    def tune(self, cases: Sequence[Labelled], patients: Array, context: Context) -> None:
        """Choose the threshold on whole brains, each seen only by forests that left it out."""
        unseen = self.arrays["bags"] == 0
        curves = np.zeros((*unseen.shape, len(THRESHOLDS)))
        joint_curves, visits = np.zeros(curves.shape[1:]), np.bincount(patients)
        ever_unseen = np.flatnonzero(unseen.any(axis=0)[patients]).tolist()
        for number in context.progress.track(ever_unseen, "threshold"):
            case, patient = cases[number], patients[number]
            blocks, lesion = self.features(case.bank, context), case.classes > 0
            strangers = np.flatnonzero(unseen[:, patient])
            forests = (self.forests[str(forest)] for forest in strangers)
            maps = [1 - forest.predict(blocks, case.bank.everywhere)[0] for forest in forests]
            dice = [dice_by_threshold(p, lesion, THRESHOLDS) for p in (*maps, np.mean(maps, 0))]
            curves[strangers, patient] += np.array(dice[:-1]) / visits[patient]
            joint_curves[patient] += dice[-1] / visits[patient]

        thresholds = self.arrays["thresholds"] = np.full(unseen.shape, np.nan)
        for forest, left_out in enumerate(unseen):
            thresholds[forest, left_out] = thresholds_without_each(curves[forest, left_out])
        threshold = self.arrays["threshold"] = np.nanmean(thresholds, axis=1).mean()
        scores = [
            np.interp(np.nanmean(thresholds[:, patient]), THRESHOLDS, joint_curves[patient])
            for patient in np.flatnonzero(unseen.any(axis=0))
        ]
        self.arrays["out_of_bag_dice"] = np.array(np.mean(scores))
        context.progress.say(f"Threshold {threshold:.2f}, out-of-bag Dice {np.mean(scores):.3f}.")

    def probabilities(self, bank: FeatureBank, context: Context) -> Array:
        blocks, forests = self.features(bank, context), self.forests.values()
        total = sum(forest.predict(blocks, bank.everywhere) for forest in forests)
        return recentred(np.asarray(total), self.arrays["threshold"].item())

    def decide(
        self, soft: Prediction, bank: FeatureBank, scan: Scan, context: Context
    ) -> Prediction:
        return within_mask(soft, lesion_probability(soft) > 0.5)
