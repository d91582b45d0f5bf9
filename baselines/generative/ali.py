"""ALI: an extra tissue class absorbs the lesion, and fuzzy clustering finds the missing tissue."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.methods.method import Context, Needs, TrainingCase
from ...datasets.images.volume import Array, Grid
from ..shared.atlas.controls import CONTROL_CHOICES, choose_controls, near_lesion
from ..shared.atlas.detector import Detector
from ..shared.atlas.sides import mirrored
from ..shared.atlas.template_space import Placed
from ..shared.checks import Settings, one_of, within
from ..shared.components import without_small
from ..shared.fuzzy import memberships
from ..shared.smoothing import smoothed
from ..shared.tissues.atlas_mixture import FLUID, WHITE, Voxels
from ..shared.tissues.segmentation import T1, class_shares, fit_tissues, t1_voxels, with_priors

_ALPHA = 0.5
_LAMBDA = -4
_EXTRA_CUT_OFF = 1 / 3
_EXTRA_FWHM_MM = 4
_EXTRA_LEAST_ML = 0.8
_CONNECTIVITY = 18
# Where a control's smoothed map holds more lesion than this, it is no control.
_MOST_TAINT = 0.1

_PAPER = {
    "spacing_mm": 2.0,
    "registration": "lddmm",
    "controls": "auto",
    "control_count": 64,
    "em_rounds": 30,
    "runs": 2,
    "fwhm_mm": 8.0,
    "threshold": 0.3,
    "least_ml": 0.8,
}


def segment(voxels: Voxels, grid: Grid, runs: int, rounds: int) -> Array:
    """The shares of white matter, grey matter, fluid and the extra class, (4, N)."""
    extra = (voxels.atlas[WHITE] + voxels.atlas[FLUID]) / 2
    for _ in range(runs):
        shares = class_shares(*fit_tissues(with_priors(voxels, [*voxels.atlas, extra]), rounds))
        found = voxels.volume(shares[-1])
        found *= without_small(found > _EXTRA_CUT_OFF, grid, _EXTRA_LEAST_ML, _CONNECTIVITY)
        extra = smoothed(found, _EXTRA_FWHM_MM, grid.spacing[0])[voxels.brain]
    return shares


def lack_of_tissue(patient: Array, controls: Array, count: int) -> Array:
    """The patient's membership (N,) of the cluster "abnormally low".

    `controls` (n, N) is NaN where one is not healthy. At each voxel the rest weigh as `count`.
    """
    known = ~np.isnan(controls)
    weights = np.vstack([np.ones_like(patient), known * (count / known.sum(axis=0).clip(1))])
    values = np.vstack([patient, np.nan_to_num(controls)])
    beta = (count + 1) / count * (values - np.average(values, 0, weights)) / _ALPHA
    membership = memberships(1 + np.tanh(beta), _LAMBDA, weights)[0]
    return np.asarray(membership * known.any(axis=0))


class Ali(Detector):
    """Looks for missing tissue. An extra class absorbs the lesion while the scan is segmented, and
    fuzzy clustering flags the voxels with less grey or white matter than the controls have.
    """

    id = "ali"
    version = 1
    citation = "Seghier et al., NeuroImage 41:1253–1266, 2008"
    needs = Needs(modalities=(T1,))
    profiles = {"quick": {**_PAPER, "em_rounds": 10}, "paper": _PAPER}

    def tissue_maps(self, placed: Placed, context: Context) -> Array:
        """Smoothed white and grey matter in template space."""
        settings, voxels = context.settings, t1_voxels(placed)
        shares = segment(voxels, placed.prepared.grid, settings["runs"], settings["em_rounds"])
        maps = np.stack([placed.to_template(voxels.volume(share)) for share in shares[:2]])
        return smoothed(maps, settings["fwhm_mm"], settings["spacing_mm"])

    def learn(self, cases: Sequence[TrainingCase], context: Context) -> None:
        controls, self.learnt["controls"] = choose_controls(cases, context)
        stack = []
        for case in context.progress.track(controls, "controls"):
            placed = self.placed(case.scan, context)
            maps = self.tissue_maps(placed, context)
            lesion = placed.to_template(near_lesion(case, placed, context))
            taint = smoothed(lesion, context.settings["fwhm_mm"], context.settings["spacing_mm"])
            maps[:, taint > _MOST_TAINT] = np.nan
            maps = np.where(np.isnan(maps), mirrored(maps), maps)
            stack.append(maps[:, placed.atlas.brain].astype(np.float16))
        self.arrays["controls"] = np.stack(stack, axis=1)

    def detect(self, placed: Placed, context: Context) -> Array:
        settings, atlas = context.settings, placed.atlas
        tissues = zip(self.tissue_maps(placed, context), self.arrays["controls"], strict=True)
        fuzzy = np.zeros(atlas.grid.shape)
        fuzzy[atlas.brain] = np.maximum(
            *(
                lack_of_tissue(own[atlas.brain], controls, settings["control_count"])
                for own, controls in tissues
            )
        )
        found = fuzzy > settings["threshold"]
        found = without_small(found, atlas.grid, settings["least_ml"], _CONNECTIVITY)
        return placed.from_template(found)

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        one_of(settings, "controls", CONTROL_CHOICES)
        within(settings, "control_count", 1, 10_000)
        within(settings, "em_rounds", 1, 1000)
        within(settings, "runs", 1, 20)
        within(settings, "fwhm_mm", 0, 30)
        # A normal voxel's membership is 1 / (control_count + 1).
        within(settings, "threshold", 1.5 / (settings["control_count"] + 1), 1)
        within(settings, "least_ml", 0)
