"""The metrics in words, as a convention and the options of the scoring define them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ...benchmark.metrics.brats_tasks import DETECTED_DICE, LARGE_MM3
from ...benchmark.metrics.catalog import METRICS, Convention
from ...benchmark.metrics.lesion_rule import LesionRule
from ...benchmark.scoring.options import ScoringOptions
from .phrases import in_words

_SURFACES = {
    "border": "the masks' border voxels",
    "surfels": "the masks' surfaces, as patches weighted by their area",
    "isles15": "one mask's 18-neighbour border and the other's 26-neighbour border",
}
_NEAR = "within 10 mm of the reference along each axis, and any others from 0.5 up"
_ALWAYS = {
    "dice": "twice the overlap over the sum of the two volumes",
    "precision": "the share of the prediction that lies in the reference",
    "recall": "the share of the reference that lies in the prediction",
    "jaccard": "the overlap over the union",
    "specificity": "the share of the image outside the reference that is outside the prediction",
    "volume_difference_ml": "the absolute difference of the two volumes, in ml",
    "volume_difference_voxels": "the absolute difference of the two volumes, in voxels",
    "lesion_count_difference": "the absolute difference in the number of lesions",
    "lesion_f1": "the F1 score of found, missed and false lesions",
    "lesion_precision": "the share of predicted lesions that match a reference lesion",
    "lesion_recall": "the share of reference lesions that are found",
    "pr_auc": "the area under the probability map's precision-recall curve, by trapezoids",
    "brier": f"the probability map's mean squared error, over the voxels {_NEAR}",
    "ece": f"the probability map's expected calibration error, over the voxels {_NEAR}",
}


def metric_sentences(
    options: ScoringOptions, metrics: Sequence[str], regions: Mapping[str, Sequence[int]]
) -> Iterator[str]:
    convention = options.definitions
    for metric in metrics:
        label = METRICS[metric].label
        yield f"{label} is {_definition(metric, convention, options.tolerance_mm)}."
    yield from _lesions(convention, metrics, regions)
    yield from _empty_masks(convention, metrics)


def _definition(metric: str, convention: Convention, tolerance_mm: float) -> str:
    surface = _SURFACES[convention.surfaces.get(metric.removeprefix("lesion_"), "border")]
    misread = convention.misreads_spacing
    reversed_axes = ", with the spacing's axes in reverse order" * misread
    match metric:
        case "hd":
            return f"the largest distance between {surface}"
        case "hd95":
            in_voxels = ", in voxels whatever their size" * misread
            return _percentile(convention, surface) + in_voxels
        case "assd" if convention.assd == "pooled":
            return f"the mean distance between {surface}, with both directions pooled"
        case "assd":
            return f"the mean of the two directions' mean distances between {surface}"
        case "surface_dice":
            return _within(convention, surface, f"{tolerance_mm:g} {'voxels' if misread else 'mm'}")
        case "lesion_dice":
            return f"each lesion's Dice, {_averaged(convention.lesionwise, '0')}"
        case "lesion_hd95":
            mean = _averaged(convention.lesionwise, _miss(convention))
            return f"for each lesion {_percentile(convention, surface)}{reversed_axes}, {mean}"
        case "lesion_surface_dice":
            share = _within(
                convention, surface, "the smallest spacing" if misread else f"{tolerance_mm:g} mm"
            )
            return (
                f"for each lesion {share}{reversed_axes}, {_averaged(convention.lesionwise, '0')}"
            )
        case "large_lesion_f1" | "small_lesion_f1":
            rule = convention.lesionwise
            limit = rule.min_mm3 if rule.keeps_limit else LARGE_MM3
            return (
                f"the F1 score of reference lesions {'from' if 'large' in metric else 'below'} "
                f"{limit:g} mm³, found at a Dice of {DETECTED_DICE:g}, with every false lesion"
            )
    return _ALWAYS[metric]


def _percentile(convention: Convention, surface: str) -> str:
    if convention.hd95 == "pooled":
        return (
            f"the 95th percentile of the distances between {surface}, with both directions pooled"
        )
    return f"the larger of the two directions' 95th percentiles of the distances between {surface}"


def _within(convention: Convention, surface: str, tolerance: str) -> str:
    pooled = "pooled" if convention.surface_dice == "pooled" else "averaged"
    return (
        f"the share of distances of at most {tolerance} between {surface}, with both directions "
        f"{pooled}"
    )


def _averaged(rule: LesionRule, miss: str) -> str:
    if rule.averages == "matched":
        return "averaged over matched pairs alone"
    which = "missed" if rule.averages == "reference" else "missed or false"
    return f"averaged with {miss} for each {which} lesion"


def _miss(convention: Convention) -> str:
    if convention.penalty_mm:
        return f"{convention.penalty_mm:g}"
    return "the image's diagonal" + " in voxels" * bool(convention.task)


def _lesions(
    convention: Convention, metrics: Sequence[str], regions: Mapping[str, Sequence[int]]
) -> Iterator[str]:
    by_region = {name: convention.for_labels(labels) for name, labels in regions.items()}
    erases = convention.lesionwise.speck is not None
    users: dict[str, list[str]] = {}
    for metric in metrics:
        if kind := METRICS[metric].lesion_rule:
            users.setdefault(_rules(convention, by_region, kind), []).append(METRICS[metric].label)
    for rules, labels in users.items():
        yield f"For {in_words(labels)}, lesions are defined and matched thus: {rules}."
    if erases:
        if not users:
            yield f"Lesions are defined thus: {_rules(convention, by_region, 'lesionwise')}."
        yield "Smaller predicted lesions were erased before any metric was computed."
    if convention.joins and users:
        yield "Some tissues' lesions count as one where they touch the same lesion of another."


def _rules(convention: Convention, by_region: Mapping[str, Convention], kind: str) -> str:
    holders: dict[str, list[str]] = {}
    for region, own in (by_region or {"": convention}).items():
        # Each metric's own sentence says which lesions it averages.
        rule = str(replace(getattr(own, kind), averages="all")).replace("mm3", "mm³")
        holders.setdefault(rule, []).append(region)
    if len(holders) == 1:
        return next(iter(holders))
    return "; ".join(f"in {in_words(names)}, {rule}" for rule, names in holders.items())


def empty_value(convention: Convention, metric: str, *, both: bool) -> str:
    """What enters the means if the prediction is empty, and with `both` the reference too."""
    own = convention.when_empty.get(metric, (math.nan,) * 3)[2 if both else 0]
    if math.isfinite(own):
        return f"{own:g}"
    if METRICS[metric].higher_is_better:
        return "1" if both else "0"
    if both:
        return "0"
    return _miss(convention) if METRICS[metric].takes_penalty else "the image's diagonal"


def _empty_masks(convention: Convention, metrics: Sequence[str]) -> Iterator[str]:
    fixed = [metric for metric in metrics if not METRICS[metric].takes_empty_masks]
    for case, both in (("one mask was", False), ("both were", True)) if fixed else ():
        labels: dict[str, list[str]] = {}
        for metric in fixed:
            value = empty_value(convention, metric, both=both)
            labels.setdefault(value, []).append(METRICS[metric].label)
        values = "; ".join(f"{in_words(names)} counted as {v}" for v, names in labels.items())
        yield f"Where {case} empty, {values}."
    if convention.needs_overlap and (
        apart := [METRICS[m].label for m in metrics if m in ("hd95", "surface_dice")]
    ):
        yield f"For {in_words(apart)}, masks that share no voxel scored as if one were empty."
    yield (
        "A value that was otherwise undefined or infinite counted as the best if both masks were "
        "empty, and else as the worst, which for a distance is the image's diagonal."
    )
