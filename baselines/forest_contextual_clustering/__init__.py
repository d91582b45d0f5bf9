"""A forest on departures from the group's template, decided by contextual clustering."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.methods.method import Context, Prediction, Scan
from ...datasets.images.resampling import isotropic_grid, resample
from ...datasets.images.volume import Array, Volume
from ..blocks.checks import one_of
from ..blocks.examples import on_scan_grid
from ..blocks.forests import filters
from ..blocks.forests.bank import FeatureBank
from ..blocks.forests.method import (
    PAPER,
    QUICK,
    ForestMethod,
    Labelled,
    Settings,
    mask_on_scan,
    within_mask,
)
from ..blocks.forests.norms import deviation, learn_norms
from ..blocks.forests.sampling import draw
from ..blocks.z_scoring import z_scores
from .clustering import contextual_clusters

_SIGMA_MM = 3 / 2.3548  # 3 mm wide at half its height
_REACH_MM = 200


def template_places(bank: FeatureBank, context: Context) -> Array:
    """(3, N): where each brain voxel lies in the template, in mm."""
    if context.settings["registration"] == "affine" or bank.source is None:
        return bank.coordinates()
    from ..parcellation.registration import register

    profile = "paper" if context.profile == "paper" else "quick"
    warp = register(bank.source, profile=profile, device=context.device, cache=context.cache)
    # A coordinate is linear, so the corners of one large cube carry it exactly.
    cube = np.diag([2.0 * _REACH_MM] * 3 + [1])
    cube[:3, 3] = -_REACH_MM
    corners = (2 * np.indices((2, 2, 2)) - 1) * _REACH_MM
    return np.array(
        [warp.carry(Volume(axis, cube), bank.grid).data[bank.brain] for axis in corners]
    )


class ForestContextualClustering(ForestMethod):
    id = "forest-contextual-clustering"
    version = 1
    citation = (
        "Halme et al., ISLES (SISS) Challenge 2015: Segmentation of Stroke Lesions Using Spatial "
        "Normalization, Random Forest Classification and Contextual Clustering, BrainLes 2015"
    )
    profiles = {
        "quick": {**QUICK, "trees": 100, "depth": 0, "samples": 1000, "registration": "affine"},
        "paper": {**PAPER, "trees": 300, "depth": 0, "samples": 300, "registration": "lddmm"},
    }

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        one_of(settings, "registration", ("affine", "lddmm"))

    def prepare(self, scan: Scan, context: Context) -> None:
        template_places(self.bank(scan, context), context)

    def features(self, bank: FeatureBank, context: Context) -> list[Array]:
        values = z_scores(bank.intensities())
        scored = bank.with_images(bank.volume(values), keep=True)
        return [
            values,
            deviation(self.arrays["norms"], template_places(bank, context), values),
            *scored.filtered(filters.gaussian, bank.voxels(_SIGMA_MM)),
            *scored.asymmetry(_SIGMA_MM),
        ]

    def sample(self, case: Labelled, rng: np.random.Generator, context: Context) -> Array:
        lesion = draw(np.flatnonzero(case.classes), context.settings["samples"], rng)
        others = draw(np.flatnonzero(case.classes == 0), 2 * max(len(lesion), 1), rng)
        return np.concatenate([lesion, others])

    def learn(self, cases: Sequence[Labelled], context: Context) -> None:
        def healthy_voxels(case: Labelled) -> tuple[Array, Array]:
            places, values = template_places(case.bank, context), z_scores(case.bank.intensities())
            return places[:, case.classes == 0], values[:, case.classes == 0]

        scans = map(healthy_voxels, context.progress.track(cases, "group template"))
        self.arrays["norms"] = learn_norms(scans, context.settings["spacing_mm"], _SIGMA_MM)
        super().learn(cases, context)

    def predict(self, scan: Scan, context: Context) -> Prediction:
        bank = self.bank(scan, context)
        maps = bank.volume(self.probabilities(bank, context)[1:])
        # The rule counts voxels, and would wear away larger lesions on a grid coarser than 1 mm.
        fine = isotropic_grid(bank.grid, 1.0)
        lesion = contextual_clusters(resample(Volume(maps.sum(0), bank.grid.affine), fine).data)
        soft = on_scan_grid(maps, bank.grid, scan, context)
        return within_mask(soft, mask_on_scan(lesion, fine, scan))
