"""From a case's probability maps to one map for each region, on the reference's grid."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ....datasets.images.alignment import on_grid
from ....datasets.images.formats.header import ImageError
from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Volume
from ....errors import listing
from ...metrics.probabilities import values_at
from ..masks import Mask, believed_affine, prediction_for, reference_for, sentences
from ..options import ScoringOptions
from ..regions import LabelScheme, labels_in
from ..relabelling import Relabelling
from .files import CaseMaps, Key, is_npz
from .nnunet import open_npz
from .sources import MapSource, open_map

Labels = tuple[int, ...]
"""Those whose probability a map gives. Without any, it is that of any lesion."""

NOT_PROBABILITIES = "not-probabilities"
_BACKGROUND = (0,)
_ROUNDING = 1e-3
# Channels that were rounded to 255 steps, or interpolated, sum to a little more or less than 1.
_SLACK_IN_A_SUM = 0.03
_STEPS, _PERCENT = 255, 100


def _scaled(source: MapSource) -> list[Array]:
    channels = source.read()
    if (source.slope, source.intercept) != (1.0, 0.0):
        return [each * np.float64(source.slope) + source.intercept for each in channels]
    return channels


def _full_scale(channels: Sequence[Array], name: str) -> tuple[int, str]:
    """The value that stands for certainty, and a remark if that is a guess."""
    ends = np.array([(each.min(), each.max()) for each in channels], float)
    low, high = ends.min(), ends.max()
    if not np.isfinite(ends).all():
        kind = "NaN" if np.isnan(ends).any() else "infinite"
        raise ImageError(
            f"{name} has {kind} voxels. Set them to 0 and save it again.", "not-a-number"
        )
    if low >= -_ROUNDING and high <= 1 + _ROUNDING:
        binary = high == 1 and all(each.dtype.kind != "f" for each in channels)
        return 1, "The probability map holds only 0 and 1, and 1 was read as certain." * bool(
            binary
        )
    if low >= 0 and high <= _STEPS + _ROUNDING:
        whole = all(each.dtype.kind != "f" or (each == each.round()).all() for each in channels)
        # A few wild voxels in a map from 0 to 1 do not make a scale.
        if whole or (high > _PERCENT and any(((c > 2) & (c < high / 2)).any() for c in channels)):
            doubt = " It stays within 100: if it is in percent, save it from 0 to 1."
            return _STEPS, "The probability map was read as 0 to 255." + doubt * bool(high <= 100)
    raise ImageError(
        f"{name} is not a probability map: its values run from {low:.4g} to {high:.4g}. Save it "
        "from 0 to 1, after a sigmoid or softmax if it holds logits.",
        NOT_PROBABILITIES,
    )


def _total(maps: Iterable[Array]) -> Array:
    return reduce(np.add, maps)


def _overlap(maps: Sequence[Array]) -> bool:
    return len(maps) > 1 and bool(_total(maps).max() > 1 + _SLACK_IN_A_SUM)


def _channel_labels(
    channels: Sequence[Array], name: str, scheme: LabelScheme, *, numbered: bool
) -> tuple[list[Labels], str]:
    """What the channels of a file stand for, where nothing but their values tells."""
    if len(channels) == 1:
        return [()], ""
    total, background = _total(channels), None
    if total.min() >= 1 - _SLACK_IN_A_SUM and total.max() <= 1 + _SLACK_IN_A_SUM:
        background = len(channels) - 1 if channels[-1].mean() > 0.5 else 0
    elif channels[0].mean() > 0.5 or _fills_the_rest(channels[0], total):
        background = 0
    count = len(channels) - (background is not None)
    known = sorted(set(scheme.names or chain(*scheme.regions.values())) - {0, *scheme.ignore})
    in_order = known if len(known) == count and not numbered else range(1, count + 1)
    labels: list[Labels] = [(label,) for label in in_order]
    lesions = [each for index, each in enumerate(channels) if index != background]
    if _overlap(lesions) and any(len(own) > 1 for own in scheme.regions.values()):
        raise ImageError(
            f"{name} has channels that add up to more than 1, so they may be regions in any order. "
            f"Save each as a file whose name ends in its region: {listing(scheme.regions)}."
        )
    if count == 1 and len(known) != 1 and not numbered:
        labels = [()]
    if background is not None:
        labels.insert(background, _BACKGROUND)
    return labels, _on_labels("map's channels", labels)


def _fills_the_rest(first: Array, total: Array) -> bool:
    """As the background of a softmax does that was set to 0 outside the brain."""
    return bool(total.sum() > 0 and total[total > 0].mean() > 0.9 and first.sum() > total.sum() / 2)


def _on_labels(what: str, labels: Iterable[Labels]) -> str:
    words = {(): "lesion", _BACKGROUND: "background"}
    read_as = (words.get(own, f"label {'+'.join(map(str, own))}") for own in labels)
    return f"The probability {what} were read as {', '.join(read_as)}."


def _labels_of(key: Key, scheme: LabelScheme) -> Labels:
    if isinstance(key, int | np.integer):
        return (int(key),)
    named = {"background": _BACKGROUND} | {name: (label,) for label, name in scheme.names.items()}
    for name, labels in (*scheme.regions.items(), *named.items()):
        if name.casefold() == str(key).casefold():
            return tuple(sorted(labels))
    raise ImageError(
        f"There is a probability map of '{key}'. Name each by its label's number, or as one of "
        f"{listing([*scheme.regions, *scheme.names.values()])}."
    )


def _placed(source: MapSource, reference: Mask, options: ScoringOptions) -> tuple[Array, str]:
    """As a mask is, in the same words."""

    def reworded(text: str) -> str:
        return text.replace("The prediction", "The probability map").replace("Prediction:", "Map:")

    try:
        affine, remark = believed_affine(source, reference, options)
    except ImageError as error:
        raise ImageError(reworded(str(error)), error.failure) from error
    conflicts = (f"The probability map {conflict}" for conflict in source.geometry.remarks)
    return affine, sentences(*conflicts, reworded(remark))


def _read(
    given: CaseMaps,
    reference: Mask,
    scheme: LabelScheme,
    options: ScoringOptions,
    relabel: Relabelling,
) -> tuple[dict[Labels, Array], str]:
    """Each map as float32 from 0 to 1 on the reference's grid, and what was guessed."""
    grid, remarks, opened = reference.volume.grid, [], []
    for key, each in given.sources:
        is_nnunet = isinstance(each, str | os.PathLike) and is_npz(Path(each))
        source = open_npz(Path(each)) if is_nnunet else open_map(each, reference)
        affine, on_place = _placed(source, reference, options)
        remarks += [source.remark, on_place]
        opened.append((key, source, affine))
    keys = [_labels_of(key, scheme) for key, _, _ in opened if key is not None]
    names = " and ".join(dict.fromkeys(source.name for _, source, _ in opened[:5]))
    if len(opened) > 1 and (len(set(keys)) < len(opened) or any(o[1].channels > 1 for o in opened)):
        raise ImageError(f"{names} are maps of one case. Keep one file, or one 3D map per label.")
    stored = [Volume(each, affine) for _, source, affine in opened for each in _scaled(source)]
    if given.of_a_run:
        rounded = "The probability map was scored as its run keeps it, in 255 steps."
        is_rounded = stored[0].data.dtype.kind != "f"
        scale, on_scale = _STEPS, rounded * bool(options.map_metrics and is_rounded)
    else:
        scale, on_scale = _full_scale([volume.data for volume in stored], names)
    channels = [volume.data.astype(np.float32, copy=False) for volume in stored]
    channels = channels if scale == 1 else [each / np.float32(scale) for each in channels]
    labels = list(opened[0][1].labels)
    on_labels = _on_labels("map's channels", labels)
    if len(keys) == len(channels):
        labels, on_labels = keys, _on_labels("maps' names", keys) * (not given.of_a_run)
    elif not labels:
        labels, on_labels = _channel_labels(channels, names, scheme, numbered=bool(relabel))
    parts: dict[Labels, list[Array]] = {}
    for own, values, volume in zip(labels, channels, stored, strict=True):
        changed = tuple(sorted({relabel.get(label, label) for label in own}))
        if 0 not in changed:
            placed = Volume(values, volume.affine)
            parts.setdefault(changed, []).append(
                (on_grid(placed, grid) or resample(placed, grid)).data
            )
    maps = {own: united(each) for own, each in parts.items()}
    if not maps:
        raise ImageError(f"{names} is named as the background's map. Give that of the lesion.")
    return maps, sentences(*dict.fromkeys([*remarks, on_scale, on_labels]))


def united(maps: Sequence[Array]) -> Array:
    """Labels exclude one another, so their probabilities add up. Those of regions do not."""
    if len(maps) == 1:
        return maps[0]
    return reduce(np.maximum, maps) if _overlap(maps) else np.minimum(_total(maps), 1)


def _of_region(
    maps: Mapping[Labels, Array], region: Labels, scheme: LabelScheme, predicted: Sequence[int]
) -> Array | None:
    """None unless there are maps for all of the region's labels that the mask has."""
    wanted = set(region)
    if tuple(sorted(region)) in maps:
        return maps[tuple(sorted(region))]
    if () in maps:
        return maps[()] if wanted.issuperset(chain(*scheme.regions.values())) else None
    inside = [own for own in maps if wanted.issuperset(own) or not wanted]
    nested = any(len(own) > 1 for own in maps)
    if not inside or (wanted if nested else wanted.intersection(predicted)) - set(chain(*inside)):
        return None
    parts = [maps[own] for own in inside]
    return reduce(np.maximum, parts) if nested else united(parts)


def _mask_of(maps: Mapping[Labels, Array], threshold: float, scheme: LabelScheme) -> Array:
    """Lesion where that is likelier than `threshold`, with the likeliest label."""
    if () in maps:
        if len(scheme.regions) > 1:
            raise ImageError(
                f"One probability map cannot give masks of {listing(scheme.regions)}. Give a map "
                "for each label, or choose one region with --regions."
            )
        maps = {next(iter(scheme.regions.values()))[:1] or (1,): maps[()]}
    first = next(iter(maps.values()))
    labels = np.zeros_like(first, np.min_scalar_type(max(chain(*maps))))
    if all(len(own) == 1 for own in maps):
        lesion = united(list(maps.values())) > threshold
        likeliest = np.argmax([each[lesion] for each in maps.values()], axis=0)
        labels[lesion] = np.array(list(maps))[likeliest, 0]
        return labels
    # A region is painted over those around it, with a label that none inside it has.
    for own in sorted(maps, key=len, reverse=True):
        inner = chain(*(other for other in maps if set(other) < set(own)))
        labels[maps[own] > threshold] = min(set(own).difference(inner) or own)
    return labels


def _on_disagreement(maps: Mapping[str, Array], mask: Mask, scheme: LabelScheme) -> str:
    for region, values in maps.items():
        inside = values_at(values, mask.selected(scheme.regions[region]))
        if 0 < len(inside) < values.size and inside.mean() <= values.mean():
            return (
                "The probability map is no higher inside the predicted mask than outside it: it "
                "may be the background's, another label's or another case's."
            )
    return ""


def with_maps(
    prediction: Any,
    given: CaseMaps,
    reference: Mask,
    scheme: LabelScheme,
    options: ScoringOptions,
    relabel: Relabelling | None = None,
) -> tuple[Mask, Mask, dict[str, Array]]:
    """The prediction, its reference and the map of each region that has one, on one grid."""
    if given.threshold is None:
        mask = prediction_for(prediction, reference, options, relabel)
        reference = reference_for(mask, reference)
    try:
        maps, remark = _read(given, reference, scheme, options, relabel or {})
    except ImageError as error:
        if not (given.optional and error.failure in (NOT_PROBABILITIES, "not-a-number")):
            raise
        maps, remark = {}, "The prediction's values are not probabilities."
    if given.threshold is not None:
        labels = Volume(_mask_of(maps, given.threshold, scheme), reference.volume.affine)
        made = f"The mask was made from the probability map, above {given.threshold:g}."
        name = str(next(iter(given.paths), "The probability map"))
        mask = Mask(labels, name, reference.planar, remark=made)
    predicted = labels_in(mask.volume.data)
    found = {name: _of_region(maps, own, scheme, predicted) for name, own in scheme.regions.items()}
    by_region = {name: values for name, values in found.items() if values is not None}
    remark = sentences(mask.remark, remark, _on_disagreement(by_region, mask, scheme))
    return replace(mask, remark=remark), reference, by_region
