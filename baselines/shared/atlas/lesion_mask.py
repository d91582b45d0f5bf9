"""The estimated lesion that `parcellation=lddmm-masked` leaves out of the registration."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from ....benchmark.methods.method import Context, Scan, TrainingCase
from ....datasets.images.volume import Volume
from ..smoothing import ball
from .dark_regions import DarkRegionDetector

MASKED = "lddmm-masked"
_FOLDER = "lesion-mask"
# The mask finds a lesion's dark core, and the match would still see the rim.
_MARGIN_MM = 4
_REACH_MM = 24


def _estimator_context(context: Context) -> Context:
    profiles = DarkRegionDetector.profiles
    settings = profiles.get(context.profile, profiles["quick"])
    spacing_mm = max(settings["spacing_mm"], context.settings["spacing_mm"])
    return replace(context, settings={**settings, "spacing_mm": spacing_mm})


class LesionMask:
    """Learnt on a fold's training cases. Every scan's mask then comes from its images alone."""

    def __init__(self, estimator: DarkRegionDetector) -> None:
        self._estimator = estimator

    @staticmethod
    def prepare(scan: Scan, context: Context) -> None:
        DarkRegionDetector().prepare(scan, _estimator_context(context))

    @classmethod
    def fit(cls, cases: Sequence[TrainingCase], context: Context) -> Self:
        estimator = DarkRegionDetector()
        estimator.fit(cases, _estimator_context(context))
        return cls(estimator)

    def weight(self, scan: Scan, context: Context) -> Volume | None:
        """For `register`: 0 around the lesion and 1 elsewhere, or None if none is found."""
        from scipy.ndimage import binary_dilation

        context = _estimator_context(context)
        placed = self._estimator.placed(scan, context)
        lesion = self._estimator.detect(placed, context) > 0.5
        if not lesion.any():
            return None
        # A weight is 0 beyond its grid, so it must reach as far around the brain as the match.
        spacing_mm, affine = context.settings["spacing_mm"], placed.prepared.grid.affine.copy()
        rim = round(_REACH_MM / spacing_mm)
        affine[:, 3] = affine @ [-rim, -rim, -rim, 1]
        lesion = binary_dilation(lesion, ball(_MARGIN_MM, spacing_mm))
        return Volume(np.pad(~lesion, rim, constant_values=True), affine)

    def save(self, folder: Path) -> None:
        (folder / _FOLDER).mkdir()
        self._estimator.save(folder / _FOLDER)

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(DarkRegionDetector.load(folder / _FOLDER))
