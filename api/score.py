"""Scoring masks in memory or in files: one pair, or a batch."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..benchmark.metrics.catalog import METRICS
from ..benchmark.results.rows import CaseScore
from ..benchmark.scoring.cases import on_one_grid, with_map_metrics
from ..benchmark.scoring.mask_labels import label_names, region_per_segment
from ..benchmark.scoring.mask_sources import MaskSource, has_geometry, is_simpleitk, open_mask
from ..benchmark.scoring.masks import (
    Mask,
    MaskLike,
    Spacing,
    read_reference,
    spacing_affine,
)
from ..benchmark.scoring.measuring import measure
from ..benchmark.scoring.options import Choices, ScoringOptions
from ..benchmark.scoring.regions import PER_LABEL, labels_in, regions_of_labels
from ..benchmark.scoring.scores import Scores
from ..benchmark.scoring.tensor_batches import (
    Batch,
    batch_axes,
    channel_regions,
    check_channels,
    open_batch,
    region_of,
    sample_spacings,
    scores_first_channel,
)
from ..datasets.dataset import Dataset
from ..datasets.images.volume import Array, Volume
from ..datasets.masks.references import one_mask
from ..errors import InputError

if TYPE_CHECKING:
    from ..benchmark.scoring.maps.files import CaseMaps

Soft = MaskLike | Mapping[int, MaskLike] | Mapping[str, MaskLike]

_NO_DATASET = Dataset("the pair", ())
_Aligned = tuple[Mask, Mask, dict[str, Array]]
_OWN_SPACING = "spacing is for two plain arrays: a file or an image brings its own."


def score(
    prediction: MaskLike | None,
    reference: MaskLike,
    *,
    soft: Soft | None = None,
    spacing: Spacing | Sequence[Spacing] | None = None,
    axes: str | None = None,
    include_background: bool | None = None,
    cases: Sequence[str] | None = None,
    **choices: Unpack[Choices],
) -> Scores:
    """Score a predicted mask against its reference, or a batch of them.

    Overlap is a fraction, distance is in mm and volume in ml. By default, two empty masks score 1
    and 0 mm, and one empty mask scores 0 and the image's diagonal.

    An array with two or three axes is one mask, and one with five is a batch `(B, C, H, W, D)`.
    Four axes can mean several things, so they need `axes`, or a `spacing` of two numbers for
    `(B, C, H, W)`. One channel holds labels. Several channels hold 0 and 1, may overlap, and are
    scored apart as regions named by their numbers. Beside labels, channel k stands for label k.

    Args:
        prediction: A path, a `Volume`, an image of nibabel, SimpleITK, MONAI or TorchIO, an array,
            a tensor of any type on any device, or a list of a batch's samples.
        reference: The true mask or batch, in any of those forms.
        soft: The prediction's probability map, in those forms, with any channels first or last;
            or a map for each label, as in `{1: ..., 2: ...}`; or a batch with the others' axes.
            It adds `pr_auc`, `brier` and `ece` to the default metrics. With `threshold`,
            `prediction` may be None, and is then made from it.
        spacing: For plain arrays and tensors, the mm per voxel along each spatial axis; in a
            batch, also a row for each sample. A `MetaTensor` brings its own.
        axes: `BCHWD`, `BCHW`, `BHWD`, `BHW`, `CHWD` or `CHW`: B is the batch, C the channels.
        include_background: Whether to score channel 0 of several, as in MONAI. By default it is
            left out if it is plainly the background, and scored if it is plainly not.
        cases: An id for each sample. Default: `case-0`, `case-1` and so on.
        **choices: As `bench score` has them: `metrics`, `convention`, `task`, `regions`,
            `tolerance_mm`, `lesions`, `lesion_dilation` (voxels), `min_lesion_mm3`, `match_iou`,
            `resample`, `trust_voxel_grid`, and `threshold`, above which a probability is lesion.

    Returns:
        A row for each case and region.

    Raises:
        InputError: A mask cannot be scored, or its axes or channels are ambiguous.

    Examples:
        >>> import numpy as np
        >>> from lesionbench import score
        >>> reference = np.zeros((8, 8, 8), int)
        >>> reference[2:6, 2:6, 2:6] = 1
        >>> prediction = np.roll(reference, 1, axis=2)
        >>> scores = score(prediction, reference, spacing=(1, 1, 3))
        >>> scores["dice"], scores["hd"]
        (0.75, 3.0)

        With its probability map:

        >>> score(prediction, reference, soft=0.8 * reference, spacing=1)["pr_auc"]
        1.0

        A batch of two, with one channel of probabilities:

        >>> probabilities = 0.9 * np.stack([prediction, reference])[:, None]
        >>> labels = np.stack([reference, reference])[:, None]
        >>> score(probabilities, labels, spacing=1, threshold=0.5).to_frame()["dice"].tolist()
        [0.75, 1.0]
    """
    return score_samples(
        prediction, reference, spacing, axes, include_background, cases, choices, soft=soft
    )


def score_samples(
    prediction: Any,
    reference: Any,
    spacing: Any,
    axes: str | None,
    include_background: bool | None,
    cases: Sequence[str] | None,
    choices: Choices,
    *,
    soft: Any = None,
    first_number: int | None = None,
) -> Scores:
    """`score`, with unnamed cases numbered from `first_number`."""
    if prediction is None and (soft is None or choices.get("threshold") is None):
        raise InputError("There is no prediction. Give one, or give --soft and --threshold.")
    if soft is not None:
        choices = with_map_metrics(choices, _NO_DATASET)
    if axes := batch_axes(soft if prediction is None else prediction, reference, axes, spacing):
        predicted = open_batch(soft if prediction is None else prediction, axes, "The prediction")
        maps = None if soft is None else open_batch(soft, axes, "The probability map")
        true = open_batch(reference, axes, "The reference")
        affines = _affines(predicted, true, spacing)
        ids = _case_ids(cases, len(affines), first_number or 0)
        scores = _score_batch(predicted, maps, true, affines, ids, include_background, choices)
        placed = bool(predicted.affines or true.affines)
    else:
        is_path = isinstance(reference, str | os.PathLike)
        ids = [one_mask(Path(reference)).name if is_path else "case"]
        if cases is not None or not (is_path or first_number is None):
            ids = _case_ids(cases, 1, first_number or 0)
        given = _maps_of(prediction, soft, choices.get("threshold"))
        mask = None if given and given.threshold is not None else prediction
        scores = _score_labels([(mask, _reference(reference, mask, spacing), given)], ids, choices)
        placed = has_geometry(reference) or has_geometry(mask)
        if any(getattr(m, "is_batch", False) and m.ndim == 4 for m in (prediction, reference)):
            _warn("A batch of one was read as axes='BHWD'. If it is 2D, give axes='BCHW'.")
    in_units = any(METRICS[name].unit in ("mm", "ml") for name in scores.options.metrics)
    if spacing is None and not placed and in_units:
        _warn("No spacing was given, so voxels are taken to be 1 mm wide.")
    return scores


def _map_of(sample: Array, channels: Sequence[int]) -> Array:
    """One region's probabilities. Channels on another scale are not added up."""
    if len(channels) == 1 or len(sample) == 1:
        return region_of(sample, channels, is_map=True)
    from ..benchmark.scoring.maps.reading import united

    chosen = sample[list(channels)]
    return united(list(chosen)) if chosen.min() >= 0 and chosen.max() <= 1 else chosen.max(axis=0)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def _case_ids(cases: Sequence[str] | None, count: int, first_number: int) -> list[str]:
    if cases is None:
        return [f"case-{first_number + index}" for index in range(count)]
    listed = cases.tolist() if hasattr(cases, "tolist") else cases
    ids = [cases] if isinstance(cases, str) else list(map(str, listed))
    if not len(ids) == len(set(ids)) == count:
        raise InputError(f"cases is {ids}. Give each of the {count} samples an id of its own.")
    return ids


def _reference(reference: Any, prediction: Any, spacing: Spacing | None) -> MaskSource:
    """An array takes its geometry from `spacing`, or from the other mask if that has one."""
    placed = [mask for mask in (prediction, reference) if has_geometry(mask)]
    if spacing is not None and placed:
        raise InputError(_OWN_SPACING)
    if len(placed) == 1 and is_simpleitk(placed[0]):
        raise InputError(
            "An array beside a SimpleITK image may have its axes in either order. Make it an "
            "image too, with GetImageFromArray and CopyInformation."
        )
    if has_geometry(reference):
        return open_mask(reference, "The reference")
    if placed:
        affine = open_mask(prediction, "The prediction").geometry.affine
    else:
        dimensions = 2 if np.ndim(reference) == 2 else 3
        affine = spacing_affine(1.0 if spacing is None else spacing, dimensions)
    return open_mask(reference, "The reference", affine)


def _affines(predicted: Batch, true: Batch, spacing: Any) -> list[Array]:
    """Those of the references."""
    count, dimensions = len(true.samples), true.samples[0].ndim - 1
    if len(predicted.samples) != count:
        raise InputError(
            f"The prediction has {len(predicted.samples)} samples, and its reference has {count}. "
            "Give batches of one size."
        )
    if placed := true.affines or predicted.affines:
        if spacing is not None:
            raise InputError(_OWN_SPACING)
        return placed
    spacings = sample_spacings(1.0 if spacing is None else spacing, count, dimensions)
    return [spacing_affine(each, dimensions) for each in spacings]


def _maps_of(prediction: Any, soft: Any, threshold: float | None) -> "CaseMaps | None":
    """A prediction that is thresholded is its own map, unless another is given."""
    if soft is None and threshold is None:
        return None
    from ..benchmark.scoring.maps.pairing import in_memory

    return in_memory(prediction, soft, threshold)


def _on_one_grid(
    prediction: Any, source: MaskSource, given: "CaseMaps | None", options: ScoringOptions
) -> _Aligned:
    scheme = options.scheme(_NO_DATASET)
    reference = read_reference(source, label_names(_NO_DATASET, scheme))
    return on_one_grid(prediction, reference, given, scheme, options)


def _measured(aligned: _Aligned, case: str, options: ScoringOptions) -> list[CaseScore]:
    prediction, reference, maps = aligned
    blank = CaseScore(case=case, subject=case)
    return measure(prediction, reference, options.scheme(_NO_DATASET), options, blank, maps)


def _score_labels(
    pairs: Sequence[tuple[Any, MaskSource, "CaseMaps | None"]], ids: Sequence[str], choices: Choices
) -> Scores:
    threshold = choices.get("threshold")
    if pairs[0][0] is None:
        # The maps carry the threshold, and may give any label.
        choices = {**choices, "threshold": None}
    by_value = False
    if choices.get("regions") == PER_LABEL:
        (prediction, source, _), named = pairs[0], None
        if source.segments and threshold is None:
            predicted = open_mask(prediction, "The prediction")
            named = region_per_segment([source.segments], [predicted.segments])
        choices, by_value = {**choices, "regions": named or "1"}, not named
    options = ScoringOptions.for_dataset(_NO_DATASET, **choices)
    if by_value:
        unnamed = replace(options, regions={})
        masks = chain(*(_on_one_grid(*pair, unnamed)[:2] for pair in pairs))
        found = (labels_in(layer) for mask in masks for layer in mask.label_maps)
        options = replace(options, regions=regions_of_labels(chain(*found)))
    aligned = (_on_one_grid(*pair, options) for pair in pairs)
    rows = (_measured(each, case, options) for each, case in zip(aligned, ids, strict=True))
    return Scores(tuple(chain(*rows)), replace(options, threshold=threshold))


def _score_batch(
    predicted: Batch,
    maps: Batch | None,
    true: Batch,
    affines: Sequence[Array],
    ids: Sequence[str],
    include_background: bool | None,
    choices: Choices,
) -> Scores:
    def placed(
        index: int, prediction: Array, reference: Array, soft: Array | None
    ) -> tuple[Any, MaskSource, "CaseMaps | None"]:
        source = open_mask(reference, "The reference", affines[index])
        mask: Any = prediction
        if predicted.affines is not None:
            mask = open_mask(prediction, "The prediction", predicted.affines[index])
        if soft is not None and maps and maps.affines:
            return mask, source, _maps_of(mask, Volume(soft, maps.affines[index]), threshold)
        return mask, source, _maps_of(mask, soft, threshold)

    threshold = choices.get("threshold")
    samples = list(enumerate(zip(predicted.samples, true.samples, strict=True)))
    count = check_channels(predicted, true, threshold)
    if maps and (len(maps.samples) != len(samples) or count not in (1, max(maps.channels, 2))):
        raise InputError("Give --soft the samples and the channels of the prediction.")
    if count == 1:
        softs = maps.samples if maps else [None] * len(samples)
        pairs = [placed(i, one[0], other[0], softs[i]) for i, (one, other) in samples]
        return _score_labels(pairs, ids, choices)

    per_channel = choices.get("regions") == PER_LABEL
    given: Choices = {**choices, "threshold": None}
    if per_channel:
        given["regions"] = None
    options = ScoringOptions.for_dataset(_NO_DATASET, **given)
    if include_background is None:
        include_background = scores_first_channel(predicted, true, threshold)
    asked = {} if per_channel else options.regions or options.definitions.regions
    regions = channel_regions(true, count, include_background, asked)
    rows = []
    for index, (prediction, reference) in samples:
        for name, channels in regions.items():
            binary = replace(options, regions={name: (1,)}, threshold=threshold)
            found = region_of(prediction, channels, is_map=threshold is not None)
            soft = None
            if maps or (threshold is not None and options.map_metrics and len(channels) > 1):
                soft = _map_of((maps or predicted).samples[index], channels)
            pair = placed(index, found, region_of(reference, channels), soft)
            rows += _measured(_on_one_grid(*pair, binary), ids[index], binary)
    # A region's labels count from 1, so they are one ahead where channel 0 is scored.
    labels = {name: tuple(c + include_background for c in own) for name, own in regions.items()}
    return Scores(tuple(rows), replace(options, regions=labels, threshold=threshold))
