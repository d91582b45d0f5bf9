"""The metrics and the conventions that define them. Importing this loads nothing heavy."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from ...errors import InputError, unknown_choice
from .brats_tasks import PENALTY_2026_MM, TASKS_2024, TASKS_2026, TUMOUR, Task, task_name
from .lesion_rule import LesionRule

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
            lambda pair: pair.surface_dice(),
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
            "lesion_surface_dice",
            "Lesion-wise surface Dice",
            "",
            lambda pair: pair.lesion_surface_dice(),
            aliases=("lesion_nsd",),
            takes_empty_masks=True,
            lesion_rule="lesionwise",
        ),
        Metric(
            "lesion_precision",
            "Lesion precision",
            "",
            lambda pair: pair.matching(pair.convention.counting).precision(),
            takes_empty_masks=True,
            lesion_rule="counting",
        ),
        Metric(
            "lesion_recall",
            "Lesion recall",
            "",
            lambda pair: pair.matching(pair.convention.counting).recall(),
            takes_empty_masks=True,
            lesion_rule="counting",
        ),
        Metric(
            "large_lesion_f1",
            "Large-lesion F1",
            "",
            lambda pair: pair.matching(pair.convention.lesionwise).f1_by_size(large=True),
            takes_empty_masks=True,
            lesion_rule="lesionwise",
        ),
        Metric(
            "small_lesion_f1",
            "Small-lesion F1",
            "",
            lambda pair: pair.matching(pair.convention.lesionwise).f1_by_size(large=False),
            takes_empty_masks=True,
            lesion_rule="lesionwise",
        ),
        Metric(
            "specificity",
            "Specificity",
            "",
            lambda pair: pair.specificity(),
            takes_empty_masks=True,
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
    surface_dice: Pooling = "pooled"
    tolerance_mm: float | None = None
    """Of surface Dice, where the scorer lets nobody choose it."""
    misreads_spacing: bool = False
    """`hd95` and `surface_dice` are in voxels, and lesions get the spacing in reverse order."""
    needs_overlap: bool = False
    """Masks that share no voxel get the `hd95` and `surface_dice` of an empty prediction."""
    signed_volume: bool = False
    counting: LesionRule = field(default_factory=LesionRule)
    """For the metrics that count lesions."""
    lesionwise: LesionRule = field(default_factory=LesionRule)
    """For the means over lesions, and the table of lesions."""
    penalty_mm: float | None = None
    """The HD95 of a miss, where it is not the image's diagonal."""
    regions: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    when_empty: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    """A metric's own values for an empty prediction, an empty reference, and both."""
    rank_by: tuple[str, ...] = ()
    """The metrics on which its challenge ranks, where that is not simply Dice."""
    tasks: Mapping[str, Task] = field(default_factory=dict)
    """The first applies where none is named."""
    task: str | None = None
    label_rules: Mapping[int, LesionRule] = field(default_factory=dict)
    joins: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    def for_task(self, typed: str | None) -> "Convention":
        if not self.tasks:
            if typed is None:
                return self
            choices = " or ".join(name for name, other in CONVENTIONS.items() if other.tasks)
            raise InputError(
                f"The convention {self.name} has no tasks. Leave out --task, or give "
                f"--convention {choices}."
            )
        name = next(iter(self.tasks)) if typed is None else task_name(typed)
        if name not in self.tasks:
            raise unknown_choice(f"task of {self.name}", str(typed), self.tasks)
        task = self.tasks[name]
        return replace(
            self,
            task=name,
            description=f"{self.description}; task {name}",
            metrics=(*self.metrics, *task.more_metrics),
            regions=task.regions,
            counting=task.counting or task.rule,
            lesionwise=task.rule,
            penalty_mm=task.penalty_mm,
            label_rules=task.label_rules,
            joins=task.joins,
        )

    def for_labels(self, labels: Sequence[int]) -> "Convention":
        """With the rules of the region that has these labels."""
        rule = self.label_rules.get(labels[0]) if len(labels) == 1 else None
        return replace(self, counting=rule, lesionwise=rule) if rule else self

    def miss_mm(self, shape: Sequence[int], diagonal_mm: float) -> float:
        """The HD95 of a missed or false lesion."""
        return self.penalty_mm or (math.hypot(*shape) if self.task else diagonal_mm)


_NAN, _INF = math.nan, math.inf
_DETECTION = ("lesion_f1", "lesion_count_difference")
_LESION_WISE = ("lesion_dice", "lesion_hd95", "lesion_surface_dice")
_AT_A_QUARTER = LesionRule(pairing="iou", min_iou=0.25)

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
            regions=TUMOUR,
        ),
        Convention(
            name="isles26",
            description="ISLES 2026: lesions matched one to one; PR-AUC; distances as in medpy",
            metrics=(*DEFAULT_METRICS, "volume_difference_ml", *_DETECTION, "pr_auc"),
            counting=_AT_A_QUARTER,
            lesionwise=_AT_A_QUARTER,
            rank_by=("dice", "volume_difference_ml", *_DETECTION, "pr_auc"),
        ),
        Convention(
            name="brats24",
            description="BraTS 2024: lesion-wise scores, after small predicted lesions are erased",
            metrics=(*DEFAULT_METRICS, "surface_dice", *_LESION_WISE),
            surfaces={"hd95": "surfels"},
            hd95="directed",
            surface_dice="directed",
            rank_by=("lesion_dice", "lesion_hd95"),
            tasks=TASKS_2024,
        ),
        Convention(
            name="brats26",
            description="BraTS 2026: lesions matched one to one; whole-mask HD95 in voxels",
            metrics=(*DEFAULT_METRICS, "surface_dice", *_LESION_WISE, "lesion_f1"),
            surface_dice="directed",
            tolerance_mm=0.5,
            misreads_spacing=True,
            needs_overlap=True,
            when_empty={
                **dict.fromkeys(("dice", "surface_dice", "lesion_f1"), (0.0, 0.0, _NAN)),
                "hd95": (PENALTY_2026_MM, PENALTY_2026_MM, _NAN),
                "lesion_precision": (_NAN, 0.0, _NAN),
                "lesion_recall": (0.0, _NAN, _NAN),
            },
            rank_by=("lesion_dice", "lesion_surface_dice"),
            tasks=TASKS_2026,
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


def find_convention(name: str, task: str | None = None) -> Convention:
    if name.strip().casefold() not in CONVENTIONS:
        raise unknown_choice("convention", name, CONVENTIONS)
    return CONVENTIONS[name.strip().casefold()].for_task(task)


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
