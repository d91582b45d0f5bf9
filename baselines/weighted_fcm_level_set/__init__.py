"""Weighted fuzzy clusters of each sequence vote on a seed, which a level set refines."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.methods.method import Context, Needs, TrainingCase
from ...datasets.images.resampling import bounding_box
from ...datasets.images.volume import Array
from ...datasets.preprocessing.intensity import UNITS_PER_LEVEL
from ...datasets.preprocessing.prepare import Prepared
from ..blocks.checks import within
from ..blocks.detector import Detector, Settings
from ..blocks.examples import classes_on
from ..blocks.template_space import Placed
from .refinement import refine
from .vote import CLUSTERS, PERFUSION, lesion_levels, vote, voters

_SUPPRESSIONS = [2.0**power for power in (0, *range(1, 9), -1, -2, -3, -4)]
_SEARCH_ROUNDS = 3
_MOST_VOXELS_SEARCHED = 50_000
_MARGIN_MM = 16


def _grey_levels(prepared: Prepared) -> Array:
    """From 0 for no signal to 255 for the brain's brightest."""
    signal = (prepared.channels + np.float32(UNITS_PER_LEVEL)) * prepared.brain
    scaled = 255 * signal / np.maximum(signal.max(axis=(1, 2, 3), keepdims=True), 1e-6)
    return np.asarray(np.rint(scaled), np.uint8)


class WeightedFcmLevelSet(Detector):
    id = "weighted-fcm-level-set"
    version = 1
    citation = "Feng et al., Weighting Suppressed FCM and Three Phase Level Set, BrainLes 2015"
    needs = Needs(modalities=("|".join(CLUSTERS),))
    profiles = {
        "quick": {
            "spacing_mm": 2.0,
            "learn_weights": True,
            "steps": 20,
            "refit_every": 10,
            "length_weight": 0.1,
        },
        "paper": {
            "spacing_mm": 1.0,
            "learn_weights": False,
            "steps": 100,
            "refit_every": 1,
            "length_weight": 0.1,
        },
    }

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        for key, least in {"steps": 0, "refit_every": 1, "length_weight": 0}.items():
            within(settings, key, least)

    def learn(self, cases: Sequence[TrainingCase], context: Context) -> None:
        chosen = dict.fromkeys(voters(context.modalities), 1.0)
        self.learnt["suppression"] = chosen
        if not context.settings["learn_weights"]:
            return
        tried = [self._ballots(case, context) for case in context.progress.track(cases, "fit")]

        def dice(suppressions: dict[str, float]) -> float:
            total = 0.0
            for ballots, lesion in tried:
                found = vote({choice[0]: ballots[choice] for choice in suppressions.items()})
                total += (2 * np.sum(found & lesion) + 1) / (found.sum() + lesion.sum() + 1)
            return total

        for modality in list(chosen) * _SEARCH_ROUNDS:
            scores = [dice(chosen | {modality: each}) for each in _SUPPRESSIONS]
            chosen[modality] = _SUPPRESSIONS[np.argmax(scores)]

    def _ballots(
        self, case: TrainingCase, context: Context
    ) -> tuple[dict[tuple[str, float], Array], Array]:
        """On a sample of the brain: each voter's mask under each suppression, and the lesion."""
        prepared = self.placed(case.scan, context).prepared
        values = dict(
            zip(prepared.modalities, _grey_levels(prepared)[:, prepared.brain], strict=True)
        )
        sample = slice(None, None, -(-int(prepared.brain.sum()) // _MOST_VOXELS_SEARCHED))
        ballots = {
            (name, each): lesion_levels(name, values[name], each)[values[name][sample]]
            for name in voters(context.modalities)
            for each in _SUPPRESSIONS
        }
        return ballots, classes_on(prepared.grid, case, context)[prepared.brain][sample] > 0

    def detect(self, placed: Placed, context: Context) -> Array:
        settings, brain = context.settings, placed.prepared.brain
        images = _grey_levels(placed.prepared)
        masks = {}
        for name in voters(context.modalities):
            image = images[placed.prepared.modalities.index(name)]
            masks[name] = lesion_levels(name, image[brain], self.learnt["suppression"][name])[image]
        lesion = vote(masks) & brain
        if not lesion.any() or set(masks) <= set(PERFUSION):
            return lesion
        box = bounding_box(lesion, round(_MARGIN_MM / settings["spacing_mm"]))
        lesion[box] = refine(
            images[:, *box].astype(np.float32),
            brain[box],
            lesion[box],
            steps=settings["steps"],
            length_weight=settings["length_weight"] * 255**2,
            refit_every=settings["refit_every"],
        )[0]
        return lesion
