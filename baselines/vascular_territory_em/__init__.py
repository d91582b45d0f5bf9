"""Outliers vote for an arterial territory, which then gives a lesion class its prior."""

from collections.abc import Sequence

from ...benchmark.methods.method import Context, TrainingCase
from ...datasets.images.volume import Array
from ..blocks.atlas_files import atlas_file
from ..blocks.checks import within
from ..blocks.detector import Detector, Settings, first_present
from ..blocks.smoothing import ball
from ..blocks.template_space import Placed, atlas_at
from ..blocks.tissues import tissue_voxels
from .lesion_model import lesion_atlas, lesion_posterior
from .territories import stand_in_territories

_SHOW_LESIONS_BRIGHT = "dwi|flair|t2"

_PAPER = {
    "spacing_mm": 1.0,
    "registration": "lddmm",
    "territories": "",
    "kappa": 3.5,
    "em_rounds": 30,
    "bright_only": False,
    "opening_mm": 2.5,
}


class VascularTerritoryEm(Detector):
    id = "vascular-territory-em"
    version = 1
    citation = (
        "Stroke Lesion Segmentation Using a Probabilistic Atlas of Cerebral Vascular Territories, "
        "BrainLes 2015, LNCS 9556:21–32"
    )
    profiles = {
        "quick": {**_PAPER, "spacing_mm": 2.0, "em_rounds": 15, "bright_only": True},
        "paper": _PAPER,
    }

    def learn(self, cases: Sequence[TrainingCase], context: Context) -> None:
        territories = atlas_file(context.settings, "territories", labels=True)
        if territories is None:
            context.progress.say("Territories: six sectors of the template, as a stand-in.")
            territories = stand_in_territories(atlas_at(context.settings["spacing_mm"]))
        self.arrays["territories"] = territories

    def detect(self, placed: Placed, context: Context) -> Array:
        from scipy.ndimage import binary_opening

        settings, modalities = context.settings, placed.prepared.modalities
        voxels = tissue_voxels(placed, modalities)
        territories = placed.from_template(self.arrays["territories"], labels=True) * voxels.brain
        bright = settings["bright_only"] and first_present(modalities, _SHOW_LESIONS_BRIGHT)
        posterior = lesion_posterior(
            voxels,
            lambda outliers: lesion_atlas(outliers, territories, settings["spacing_mm"]),
            settings["kappa"],
            settings["em_rounds"],
            modalities.index(bright) if bright else None,
        )
        footprint = ball(settings["opening_mm"], settings["spacing_mm"])
        found: Array = binary_opening(voxels.volume(posterior > 0.5), footprint)
        return found

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        super().check_settings(settings)
        within(settings, "kappa", 1, 20)
        within(settings, "em_rounds", 1, 1000)
        within(settings, "opening_mm", 0, 10)
        atlas_file(settings, "territories", labels=True)
