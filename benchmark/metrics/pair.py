"""Every metric for one pair of binary masks. Work that metrics share is done once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...datasets.images.volume import Array
from . import probabilities
from .box import Box
from .catalog import METRICS, Convention, LesionRule, Surface
from .distances import SurfaceDistances
from .lesions import Matching
from .surfaces import Points, surface_of

_ONE_SIDE_OR_BOTH = ("empty-prediction", "empty-reference", "both-empty")


@dataclass(frozen=True, eq=False)
class ProbabilityMap:
    """One region's probabilities, and its reference, at full size."""

    values: Array
    reference: Array
    spacing: tuple[float, ...]
    scored: Array | None = None
    """Where some voxels are ignored: the others."""

    def pr_auc(self) -> float:
        if self.scored is None or not self.scored.any():
            return probabilities.pr_auc(self.values, self.reference)
        return probabilities.pr_auc(self.values[self.scored], self.reference[self.scored])

    @cached_property
    def _region(self) -> Array:
        region = probabilities.calibration_region(self.values, self.reference, self.spacing)
        return region if self.scored is None else region & self.scored

    def brier(self) -> float:
        return probabilities.brier(self.values, self.reference, self._region)

    def ece(self) -> float:
        return probabilities.ece(self.values, self.reference, self._region)


class MaskPair:
    """Two flat boolean masks in one box, measured under one convention."""

    def __init__(
        self,
        box: Box,
        prediction: Array,
        reference: Array,
        *,
        convention: Convention,
        tolerance_mm: float,
        voxel_ml: float,
        probability_map: Callable[[], ProbabilityMap],
    ) -> None:
        self._probability_map = probability_map
        self._box, self._prediction, self._reference = box, prediction, reference
        self.convention: Convention = convention
        self.tolerance_mm: float = tolerance_mm
        self.voxel_ml: float = voxel_ml
        self.predicted_voxels: int = int(np.count_nonzero(prediction))
        self.reference_voxels: int = int(np.count_nonzero(reference))
        self.shared_voxels: int = int(np.count_nonzero(prediction & reference))
        self._surfaces: dict[Surface, tuple[Points, Points]] = {}
        self._distances: dict[Surface, SurfaceDistances] = {}
        self._matchings: dict[LesionRule, Matching] = {}

    @property
    def status(self) -> str:
        if self.predicted_voxels:
            return "ok" if self.reference_voxels else "empty-reference"
        return "empty-prediction" if self.reference_voxels else "both-empty"

    @cached_property
    def probability_map(self) -> ProbabilityMap:
        return self._probability_map()

    @property
    def united_voxels(self) -> int:
        return self.predicted_voxels + self.reference_voxels - self.shared_voxels

    @property
    def voxel_difference(self) -> int:
        difference = self.predicted_voxels - self.reference_voxels
        return difference if self.convention.signed_volume else abs(difference)

    @property
    def diagonal_mm(self) -> float:
        return math.hypot(*np.multiply(self._box.image_shape, self._box.spacing))

    def matching(self, rule: LesionRule) -> Matching:
        if rule not in self._matchings:
            self._matchings[rule] = Matching(
                self._box, self._prediction, self._reference, rule, self.voxel_ml * 1000
            )
        return self._matchings[rule]

    def value(self, metric: str) -> float:
        if self.status == "ok" or METRICS[metric].takes_empty_masks:
            return METRICS[metric].measure(self)
        return self._when_empty(metric)

    def _when_empty(self, metric: str) -> float:
        if metric in self.convention.when_empty:
            return self.convention.when_empty[metric][_ONE_SIDE_OR_BOTH.index(self.status)]
        if METRICS[metric].higher_is_better:
            return float(self.status == "both-empty")
        return 0.0 if self.status == "both-empty" else self.diagonal_mm

    def _surfaces_for(self, metric: str) -> tuple[Surface, Points, Points]:
        kind = self.convention.surfaces.get(metric, "border")
        if kind not in self._surfaces:
            self._surfaces[kind] = (
                surface_of(self._box, self._prediction, kind),
                surface_of(self._box, self._reference, kind),
            )
        return kind, *self._surfaces[kind]

    def on_surfaces(self, metric: str, statistic: Callable[[SurfaceDistances], float]) -> float:
        """A statistic of the distances between the surfaces that the convention gives `metric`."""
        kind, predicted, reference = self._surfaces_for(metric)
        if not (len(predicted.sources) and len(reference.sources)):
            # Where the image's edge is no border, a mask that fills the image has none.
            return 0.0 if self.predicted_voxels == self.reference_voxels else math.inf
        if kind not in self._distances:
            self._distances[kind] = SurfaceDistances.between(self._box, predicted, reference)
        return statistic(self._distances[kind])

    def lesion_hd95(self) -> float:
        convention = self.convention
        _, predicted, reference = self._surfaces_for("hd95")
        penalty_mm = convention.penalty_mm or self.diagonal_mm
        matching = self.matching(convention.lesionwise)
        return matching.mean_hd95(predicted, reference, convention.hd95, penalty_mm)
