"""Gaussian naive Bayes on maps of missing and abnormal tissue."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.methods.method import Context, Needs, TrainingCase
from ...datasets.images.volume import Array
from ...errors import InputError
from ..shared.atlas.detector import Detector
from ..shared.atlas.sides import affected_side, hemisphere, mirrored
from ..shared.atlas.template_space import Placed
from ..shared.checks import Settings, within
from ..shared.components import without_small
from ..shared.examples import classes_on
from ..shared.smoothing import smoothed
from ..shared.tissues.segmentation import T1, class_shares, fit_tissues, t1_voxels

_LEAST_VARIANCE = 1e-6

_PAPER = {
    "spacing_mm": 1.5,
    "registration": "lddmm",
    "em_rounds": 30,
    "bilateral": False,
    "fwhm_mm": 8.0,
    "threshold": 0.25,
    "least_ml": 0.3375,
}


def features(patient: Array, references: Sequence[Array]) -> Array:
    """Missing and abnormal tissue, from stacks of white matter, grey matter and fluid."""
    changes = (patient - reference for reference in references)
    products = [[-fluid * (grey + white), -grey * white] for white, grey, fluid in changes]
    return np.asarray(np.mean(products, axis=0).round(2).clip(0))


def class_sums(values: Array, lesion: Array) -> Array:
    """For healthy and lesion, the sums of each feature's powers 0 to 2: (class, power, feature)."""
    groups = (values[:, ~lesion].astype(float), values[:, lesion].astype(float))
    return np.array([[(group**power).sum(axis=1) for power in range(3)] for group in groups])


def is_lesion(values: Array, sums: Array) -> Array:
    """The naive Bayes decision for features (F, N), with the class frequencies as priors."""
    scores = []
    for counts, totals, squares in sums[..., None]:
        mean = totals / counts
        variance = np.maximum(squares / counts - mean**2, _LEAST_VARIANCE)
        surprise = (values - mean) ** 2 / variance + np.log(variance)
        scores.append(np.log(counts[0]) - surprise.sum(axis=0) / 2)
    return np.asarray(scores[1] > scores[0])


class LesionGnb(Detector):
    """Compares a scan's tissue maps with the other hemisphere and the template. Gaussian naive
    Bayes then labels each voxel by how much tissue is missing there, and how much is abnormal.
    """

    id = "lesion-gnb"
    version = 1
    citation = "Griffis, Allendorfer and Szaflarski, J Neurosci Methods 257:97–108, 2016"
    needs = Needs(modalities=(T1,))
    profiles = {"quick": {**_PAPER, "spacing_mm": 2.0, "em_rounds": 10}, "paper": _PAPER}

    def feature_maps(self, placed: Placed, settings: Settings) -> Array:
        voxels, atlas = t1_voxels(placed), placed.atlas
        shares = class_shares(*fit_tissues(voxels, settings["em_rounds"]))
        white, grey = (placed.to_template(voxels.volume(share)) for share in shares[:2])
        # Fluid is all the rest, so that a cavity counts even where the brain mask leaves it out.
        own = np.stack([white, grey, 1 - white - grey]) * atlas.brain
        own, prior = (
            smoothed(maps, settings["fwhm_mm"], settings["spacing_mm"])
            for maps in (own, atlas.tissues)
        )
        return features(own, [prior] if settings["bilateral"] else [prior, mirrored(own)])

    def searched(self, placed: Placed, evidence: Array, settings: Settings) -> Array:
        brain = placed.atlas.brain
        if settings["bilateral"]:
            return brain
        return np.asarray(brain & hemisphere(brain.shape, affected_side(evidence * brain)))

    def learn(self, cases: Sequence[TrainingCase], context: Context) -> None:
        sums = np.zeros((2, 3, 2))
        for case in context.progress.track(cases, "fit"):
            placed = self.placed(case.scan, context)
            lesion = placed.to_template(classes_on(placed.prepared.grid, case, context) > 0) > 0.5
            if lesion.any():
                where = self.searched(placed, lesion, context.settings)
                maps = self.feature_maps(placed, context.settings)
                sums += class_sums(maps[:, where], lesion[where])
        if not sums[:, 0].all():
            raise InputError(f"{self.id} found no lesion to learn from. Train on cases with one.")
        self.arrays["sums"] = sums

    def detect(self, placed: Placed, context: Context) -> Array:
        settings, grid = context.settings, placed.atlas.grid
        maps = self.feature_maps(placed, settings)
        where = self.searched(placed, maps.sum(axis=0), settings)
        found = np.zeros(grid.shape, bool)
        found[where] = is_lesion(maps[:, where], self.arrays["sums"])
        found = smoothed(found, settings["fwhm_mm"], settings["spacing_mm"]) > settings["threshold"]
        return placed.from_template(without_small(found, grid, settings["least_ml"]))

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        within(settings, "em_rounds", 1, 1000)
        within(settings, "fwhm_mm", 0, 30)
        within(settings, "threshold", 0, 1)
        within(settings, "least_ml", 0)
