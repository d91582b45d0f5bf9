"""3D Slicer's segmentations (.seg.nrrd), in which a name tells what a segment is.

A segment's value follows only from the order of drawing, and segments that overlap lie in layers.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from .volume import Array

_NAME_FIELD = re.compile(r"Segment(\d+)_Name")
_LARGEST_VALUE = 2**31 - 1


@dataclass(frozen=True)
class Segment:
    name: str
    layer: int
    value: int


def segments_in(fields: Mapping[str, str], layers: int) -> tuple[Segment, ...]:
    """From a NRRD header. Before Slicer 4.11, each segment was the 1 in a layer of its own."""
    segments = []
    for found in filter(None, map(_NAME_FIELD.fullmatch, fields)):
        prefix = f"Segment{found[1]}_"
        segment = Segment(
            fields[found[0]].strip() or prefix[:-1],
            int(fields.get(prefix + "Layer", found[1] if layers > 1 else 0)),
            int(fields.get(prefix + "LabelValue", 1)),
        )
        # A tool that saves one layer, or a mask of its own, keeps the fields of its source.
        if 0 <= segment.layer < layers and 0 < segment.value <= _LARGEST_VALUE:
            segments.append(segment)
    places = {(segment.layer, segment.value) for segment in segments}
    return tuple(segments) if len(places) == len(segments) else ()


def name_key(name: str) -> str:
    """`Tumour core` and `tumour_core` are one name."""
    return re.sub(r"[\s_-]+", " ", name).strip().casefold()


def segment_labels(segments: Sequence[Segment], names: Mapping[str, int]) -> dict[Segment, int]:
    """The label that `names` has for each; else its value, unless another segment has that."""
    known = {name_key(name): label for name, label in names.items()}
    labels = {s: known[name_key(s.name)] for s in segments if name_key(s.name) in known}
    taken = set(labels.values())
    for segment in segments:
        if segment not in labels and segment.value not in taken:
            labels[segment] = segment.value
            taken.add(segment.value)
    taken.update(names.values())
    free = (label for label in count(1) if label not in taken)
    return {segment: labels[segment] if segment in labels else next(free) for segment in segments}


def relabelled(layers: Sequence[Array], labels: Mapping[Segment, int]) -> list[Array]:
    """Values that are no segment's stay as they are."""
    results = list(layers)
    for segment, label in labels.items():
        if label != segment.value:
            stored, result = layers[segment.layer], results[segment.layer]
            dtype = np.promote_types(result.dtype, np.min_scalar_type(label))
            results[segment.layer] = result = result.astype(dtype, copy=result is stored)
            result[stored == segment.value] = label
    return results


def flattened(layers: Sequence[Array]) -> Array:
    """The union, as one label map. Sparser layers lie on top, so a core shows within its oedema."""
    if len(layers) == 1:
        return layers[0]
    union = np.zeros_like(layers[0], np.result_type(*{layer.dtype for layer in layers}))
    for layer in sorted(layers, key=np.count_nonzero, reverse=True):
        np.copyto(union, layer, where=layer != 0)
    return union
