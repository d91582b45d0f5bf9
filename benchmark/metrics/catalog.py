"""The metrics and the conventions that define them. Importing this loads nothing heavy."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from ...errors import InputError, unknown_choice

if TYPE_CHECKING:
    from .pair import MaskPair


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    unit: str
    """Empty for a fraction from 0 to 1."""
    measure: "Callable[[MaskPair], float]"
    aliases: tuple[str, ...] = ()
    takes_empty_masks: bool = False
    """Otherwise the convention says what an empty mask scores, and `measure` is not asked."""
    takes_penalty: bool = False
    """A miss costs the convention's `penalty_mm`, if it has one."""
    lesion_rule: Literal["counting", "lesionwise"] | None = None
    """Which of the convention's rules says what a lesion is."""
    is_error: bool = False
    """A fraction of which less is better, as it is of anything with a unit."""
    takes_probabilities: bool = False

    @property
    def higher_is_better(self) -> bool:
        return not (self.unit or self.is_error)


METRICS: dict[str, Metric] = {
    metric.name: metric
    for metric in (
        Metric(
            "dice",
            "Dice",
            "",
            lambda pair: 2 * pair.shared_voxels / (pair.predicted_voxels + pair.reference_voxels),
            aliases=("dsc",),
        ),
        Metric(
            "precision",
            "Precision",
            "",
            lambda pair: pair.shared_voxels / pair.predicted_voxels,
            aliases=("ppv",),
        ),
        Metric(
            "recall",
            "Recall",
            "",
            lambda pair: pair.shared_voxels / pair.reference_voxels,
            aliases=("sensitivity",),
        ),
        Metric(
            "hd",
            "HD",
            "mm",
            lambda pair: pair.on_surfaces("hd", lambda distances: distances.hd()),
            aliases=("hausdorff",),
        ),
        Metric(
            "hd95",
            "HD95",
            "mm",
            lambda pair: pair.on_surfaces("hd95", lambda found: found.hd95(pair.convention.hd95)),
            takes_penalty=True,
        ),
        Metric(
            "assd",
            "ASSD",
            "mm",
            lambda pair: pair.on_surfaces("assd", lambda found: found.assd(pair.convention.assd)),
        ),
        Metric(
            "jaccard",
            "Jaccard",
            "",
            lambda pair: pair.shared_voxels / pair.united_voxels,
            aliases=("iou",),
        ),
        Metric(
            "surface_dice",
            "Surface Dice",
            "",
            lambda pair: pair.on_surfaces(
                "surface_dice", lambda distances: distances.surface_dice(pair.tolerance_mm)
            ),
            aliases=("nsd",),
        ),
        Metric(
            "volume_difference_ml",
            "Volume difference",
            "ml",
            lambda pair: pair.voxel_difference * pair.voxel_ml,
            takes_empty_masks=True,
        ),
        Metric(
            "volume_difference_voxels",
            "Volume difference",
            "voxels",
            lambda pair: float(pair.voxel_difference),
            takes_empty_masks=True,
        ),
        Metric(
            "lesion_f1",
            "Lesion F1",
            "",
            lambda pair: pair.matching(pair.convention.counting).f1(),
            takes_empty_masks=True,
            lesion_rule="counting",
        ),
        Metric(
            "lesion_count_difference",
            "Lesion count difference",
            "lesions",
            lambda pair: pair.matching(pair.convention.counting).count_difference(),
            takes_empty_masks=True,
            lesion_rule="counting",
        ),
        Metric(
            "lesion_dice",
            "Lesion-wise Dice",
            "",
            lambda pair: pair.matching(pair.convention.lesionwise).mean_dice(),
            takes_empty_masks=True,
            lesion_rule="lesionwise",
        ),
        Metric(
            "lesion_hd95",
            "Lesion-wise HD95",
            "mm",
            lambda pair: pair.lesion_hd95(),
            takes_empty_masks=True,
            takes_penalty=True,
            lesion_rule="lesionwise",
        ),
        Metric(
            "pr_auc",
            "PR-AUC",
            "",
            lambda pair: pair.probability_map.pr_auc(),
            takes_empty_masks=True,
            takes_probabilities=True,
        ),
        Metric(
            "brier",
            "Brier score",
            "",
            lambda pair: pair.probability_map.brier(),
            takes_empty_masks=True,
            takes_probabilities=True,
            is_error=True,
        ),
        Metric(
            "ece",
            "Calibration error",
            "",
            lambda pair: pair.probability_map.ece(),
            takes_empty_masks=True,
            takes_probabilities=True,
            is_error=True,
        ),
    )
}

DEFAULT_METRICS = ("dice", "precision", "recall", "hd", "hd95", "assd")
BRATS_PENALTY_MM = 374.0

Surface = Literal["border", "isles15", "surfels"]
Pooling = Literal["pooled", "directed"]


@dataclass(frozen=True)
class LesionRule:
    """What counts as one lesion. A lesion is found when a predicted one overlaps it."""

    connectivity: Literal[6, 26] = 26
    dilation: int = 0
    """Steps by which reference lesions grow before they are joined and matched."""
    min_mm3: float = 0.0
    """Reference lesions of at most this volume are left out."""

    def __str__(self) -> str:
        text = f"{self.connectivity}-connected components, any overlap, many-to-many"
        if self.dilation:
            text += f", reference dilated by {self.dilation} voxel{'s' * (self.dilation > 1)}"
        if self.min_mm3:
            text += f", reference lesions over {self.min_mm3:g} mm3"
        return text


@dataclass(frozen=True, kw_only=True)
class Convention:
    """A named set of definitions. A field that is not given is the default convention's."""

    name: str
    description: str
    metrics: tuple[str, ...] = DEFAULT_METRICS
    """Its own set: what is scored when no metrics are asked for."""
    surfaces: Mapping[str, Surface] = field(default_factory=dict)
    """Per distance metric, where it is not the 6-connected border."""
    hd95: Pooling = "pooled"
    assd: Pooling = "pooled"
    signed_volume: bool = False
    counting: LesionRule = LesionRule()
    """For `lesion_f1` and `lesion_count_difference`."""
    lesionwise: LesionRule = LesionRule()
    """For `lesion_dice`, `lesion_hd95` and the table of lesions."""
    penalty_mm: float | None = None
    """The HD95 of a miss, where it is not the image's diagonal."""
    regions: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    when_empty: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """A metric's own values for an empty prediction, an empty reference, and both."""


_NAN, _INF = math.nan, math.inf
_DETECTION = ("lesion_f1", "lesion_count_difference")

CONVENTIONS: dict[str, Convention] = {
    convention.name: convention
    for convention in (
        Convention(
            name="medpy",
            description="MedPy 0.5.2: border voxels; HD95 and ASSD pooled over both directions",
        ),
        Convention(
            name="isles15",
            description="ISLES 2015: ASSD is the mean of the two directions' means",
            surfaces={"hd": "isles15", "assd": "isles15"},
            assd="directed",
            signed_volume=True,
            when_empty={
                **dict.fromkeys(("dice", "precision", "recall"), (0.0, 0.0, 0.0)),
                **dict.fromkeys(("hd", "assd"), (_INF, _INF, 0.0)),
            },
        ),
        Convention(
            name="isles22",
            description="ISLES 2022: 26-connected lesions; distances as in medpy",
            metrics=(*DEFAULT_METRICS, "volume_difference_ml", *_DETECTION),
        ),
        Convention(
            name="atlas",
            description="ATLAS 2.0: 6-connected lesions; distances as in medpy",
            metrics=(*DEFAULT_METRICS, "volume_difference_voxels", *_DETECTION),
            counting=LesionRule(6),
            lesionwise=LesionRule(6),
        ),
        Convention(
            name="brats23",
            description="BraTS 2023: lesion-wise scores; HD95 as in deepmind, 374 mm for a miss",
            metrics=(*DEFAULT_METRICS, "lesion_dice", "lesion_hd95"),
            surfaces={"hd95": "surfels"},
            hd95="directed",
            lesionwise=LesionRule(26, dilation=3, min_mm3=50),
            penalty_mm=BRATS_PENALTY_MM,
            regions={"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,)},
            when_empty={"hd95": (BRATS_PENALTY_MM, BRATS_PENALTY_MM, 0.0)},
        ),
        Convention(
            name="monai",
            description="MONAI: border voxels; HD95 of the worse direction; ASSD pooled",
            hd95="directed",
            when_empty={
                **dict.fromkeys(("dice", "jaccard", "recall"), (0.0, _NAN, _NAN)),
                **dict.fromkeys(("hd", "hd95", "assd"), (_INF, _INF, _NAN)),
                "precision": (_NAN, 0.0, _NAN),
                "surface_dice": (0.0, 0.0, _NAN),
            },
        ),
        Convention(
            name="deepmind",
            description="DeepMind: area-weighted surface; HD95 of the worse direction; ASSD pooled",
            surfaces=dict.fromkeys(("hd", "hd95", "assd", "surface_dice"), "surfels"),
            hd95="directed",
            when_empty={
                **dict.fromkeys(("dice", "surface_dice"), (0.0, 0.0, _NAN)),
                **dict.fromkeys(("hd", "hd95"), (_INF, _INF, _INF)),
                "assd": (_INF, _INF, _NAN),
            },
        ),
    )
}
DEFAULT_CONVENTION = "medpy"

_ALIASES = {alias: metric.name for metric in METRICS.values() for alias in metric.aliases}


def find_convention(name: str) -> Convention:
    if name.strip().casefold() not in CONVENTIONS:
        raise unknown_choice("convention", name, CONVENTIONS)
    return CONVENTIONS[name.strip().casefold()]


def metric_names(asked: str | Iterable[str]) -> tuple[str, ...]:
    """Column names for what a user typed, in that order and once each. `all` is every metric."""
    names: list[str] = []
    for typed in asked.split(",") if isinstance(asked, str) else asked:
        name = typed.strip().casefold().replace("-", "_")
        name = _ALIASES.get(name, name)
        if name == "all":
            names += METRICS
        elif name in METRICS:
            names.append(name)
        elif name:
            raise unknown_choice("metric", typed, METRICS)
    if not names:
        raise InputError(f"No metric was named. Choose from: {', '.join(METRICS)}.")
    return tuple(dict.fromkeys(names))
