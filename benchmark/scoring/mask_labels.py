"""From a mask's stored values to its labels, by a threshold or by the names of its segments."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import chain

from ...datasets.dataset import Dataset
from ...datasets.images.label_values import as_labels
from ...datasets.images.segments import Segment, name_key, relabelled, segment_labels
from ...datasets.images.volume import Array
from ...errors import listing
from .mask_sources import MaskSource
from .regions import LabelScheme

Names = Mapping[str, int]

# Interpolation lets probabilities overshoot a little.
_OVERSHOOT = 0.25
_SLICERS_OWN_NAME = re.compile(r"Segment_\d+(_\d+)*")


def label_names(dataset: Dataset, scheme: LabelScheme) -> Names | None:
    """The label that goes by each name. None where all labels count alike."""
    if not (any(scheme.regions.values()) or dataset.labels or scheme.ignore):
        return None
    regions = scheme.regions.items()
    alone = {name: only[0] for name, only in regions if len(only) == 1 and not name.isdecimal()}
    return {**alone, **dataset.labels}


def _all_named(masks: Sequence[Sequence[Segment]]) -> bool:
    return all(masks) and not any(_SLICERS_OWN_NAME.fullmatch(s.name) for s in chain(*masks))


def region_per_segment(
    references: Sequence[Sequence[Segment]], predictions: Sequence[Sequence[Segment]]
) -> dict[str, tuple[int, ...]]:
    """Empty where values serve better: some masks have no names, and the references agree."""
    if not _all_named(references):
        return {}
    by_name = _all_named(predictions)
    labels: dict[str, tuple[str, int]] = {}
    for segment in chain(*references, *(predictions if by_name else ())):
        taken = [label for _, label in labels.values()]
        label = max(taken) + 1 if segment.value in taken else segment.value
        labels.setdefault(name_key(segment.name), (segment.name, label))
    agree = all(labels[name_key(s.name)][1] == s.value for s in chain(*references))
    return {} if agree and not by_name else {name: (label,) for name, label in labels.values()}


def _on_range(low: float, high: float, threshold: float) -> str:
    """Without the map's own figures, so that the cases of a run share one remark."""
    given = f"the threshold is {threshold:g}"
    if 0 < threshold < 1 and low < -_OVERSHOOT:
        return (
            f"The prediction's values range below 0, and {given}: if they are logits, that "
            f"probability is --threshold {math.log(threshold / (1 - threshold)):.4g}."
        )
    if 0 < threshold < 1 and high > 1 + _OVERSHOOT:
        scales = [f"--threshold {threshold * top:g} for 0 to {top}" for top in (100, 255)]
        fitting = " or ".join(scales[high > 100 :]) if high <= 255 else "a threshold on their scale"
        return f"The prediction's values range beyond 0 to 1, and {given}: give {fitting}."
    if low > threshold:
        return f"The prediction's whole range lies above {threshold:g}, so every voxel is lesion."
    if low < high <= threshold:
        if threshold >= 1 >= high:
            return f"The prediction's values range only up to 1, and {given}, so it is empty."
        return f"The prediction's whole range lies at or below {threshold:g}, so it is empty."
    return ""


def _on_segments(labels: Mapping[Segment, int], names: Names, whose: str) -> str:
    known = set(map(name_key, names))
    moved = any(label != segment.value for segment, label in labels.items())
    unknown = sorted(segment.name for segment in labels if name_key(segment.name) not in known)
    remarks = []
    if moved or (unknown and known):
        read_as = sorted((label, segment.name) for segment, label in labels.items())
        pairs = listing(f"'{name}' as {label}" for label, name in read_as)
        remarks.append(f"The {whose}'s segments were read as labels, by name if known: {pairs}.")
    if unknown and known:
        remarks.append(
            f"The {whose} has a segment whose name is not among {listing(sorted(names))}: if it "
            "is one of them, rename it."
        )
    if len({segment.layer for segment in labels}) > 1:
        remarks.append(
            f"The {whose}'s segments lie in layers: each is scored whole, but a stored copy or a "
            "picture has one label per voxel."
        )
    return " ".join(remarks)


def labels_of(
    source: MaskSource, whose: str, names: Names | None, threshold: float | None = None
) -> tuple[list[Array], Names | None, str]:
    """Each layer's labels, `names` with those of the mask's own segments, and a remark."""
    stored, slope, intercept = source.read(), source.slope, source.intercept
    layers = [
        as_labels(values, source.name, threshold, slope=slope, intercept=intercept)
        for values in stored
    ]
    if threshold is not None:
        ends = [float(end) * slope + intercept for v in stored for end in (v.min(), v.max())]
        return layers, names, _on_range(min(ends), max(ends), threshold)
    labels = segment_labels(source.segments, names or {})
    layers = relabelled(layers, labels)
    if names is None:
        return layers, None, ""
    own = {segment.name: label for segment, label in labels.items()}
    return layers, {**own, **names}, _on_segments(labels, names, whose)
