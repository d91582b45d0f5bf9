"""Scoring masks in memory or in files: one pair, or a batch."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ..benchmark.metrics.catalog import METRICS
from ..benchmark.results.rows import CaseScore
from ..benchmark.scoring.mask_labels import label_names, region_per_segment
from ..benchmark.scoring.mask_sources import MaskSource, has_geometry, is_simpleitk, open_mask
from ..benchmark.scoring.masks import (
    Mask,
    MaskLike,
    Spacing,
    prediction_for,
    read_reference,
    reference_for,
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
from ..datasets.images.volume import Array
from ..datasets.masks.references import one_mask
from ..errors import InputError

_NO_DATASET = Dataset("the pair", ())
_OWN_SPACING = "spacing is for two plain arrays: a file or an image brings its own."


def score(
    prediction: MaskLike,
    reference: MaskLike,
    *,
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
        spacing: For plain arrays and tensors, the mm per voxel along each spatial axis; in a
            batch, also a row for each sample. A `MetaTensor` brings its own.
        axes: `BCHWD`, `BCHW`, `BHWD`, `BHW`, `CHWD` or `CHW`: B is the batch, C the channels.
        include_background: Whether to score channel 0 of several, as in MONAI. By default it is
            left out if it is plainly the background, and scored if it is plainly not.
        cases: An id for each sample. Default: `case-0`, `case-1` and so on.
        **choices: As `bench score` has them: `metrics`, `convention`, `regions`, `tolerance_mm`,
            `lesions`, `lesion_dilation` (voxels), `min_lesion_mm3`, `resample`,
            `trust_voxel_grid`, and `threshold`, above which a probability is lesion.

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

        A batch of two, with one channel of probabilities:

        >>> probabilities = 0.9 * np.stack([prediction, reference])[:, None]
        >>> labels = np.stack([reference, reference])[:, None]
        >>> score(probabilities, labels, spacing=1, threshold=0.5).to_frame()["dice"].tolist()
        [0.75, 1.0]
    """
    return score_samples(prediction, reference, spacing, axes, include_background, cases, choices)


def score_samples(
    prediction: Any,
    reference: Any,
    spacing: Any,
    axes: str | None,
    include_background: bool | None,
    cases: Sequence[str] | None,
    choices: Choices,
    *,
    first_number: int | None = None,
) -> Scores:
    """`score`, with unnamed cases numbered from `first_number`."""
    if axes := batch_axes(prediction, reference, axes, spacing):
        predicted = open_batch(prediction, axes, "The prediction")
        true = open_batch(reference, axes, "The reference")
        affines = _affines(predicted, true, spacing)
        ids = _case_ids(cases, len(affines), first_number or 0)
        scores = _score_batch(predicted, true, affines, ids, include_background, choices)
        placed = bool(predicted.affines or true.affines)
    else:
        is_path = isinstance(reference, str | os.PathLike)
        ids = [one_mask(Path(reference)).name if is_path else "case"]
        if cases is not None or not (is_path or first_number is None):
            ids = _case_ids(cases, 1, first_number or 0)
        scores = _score_labels(
            [(prediction, _reference(reference, prediction, spacing))], ids, choices
        )
        placed = has_geometry(reference) or has_geometry(prediction)
        if any(getattr(m, "is_batch", False) and m.ndim == 4 for m in (prediction, reference)):
            _warn("A batch of one was read as axes='BHWD'. If it is 2D, give axes='BCHW'.")
    in_units = any(METRICS[name].unit in ("mm", "ml") for name in scores.options.metrics)
    if spacing is None and not placed and in_units:
        _warn("No spacing was given, so voxels are taken to be 1 mm wide.")
    return scores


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


def _on_one_grid(prediction: Any, source: MaskSource, options: ScoringOptions) -> tuple[Mask, Mask]:
    reference = read_reference(source, label_names(_NO_DATASET, options.scheme(_NO_DATASET)))
    predicted = prediction_for(prediction, reference, options)
    return predicted, reference_for(predicted, reference)


def _measured(masks: tuple[Mask, Mask], case: str, options: ScoringOptions) -> list[CaseScore]:
    return measure(*masks, options.scheme(_NO_DATASET), options, CaseScore(case=case, subject=case))


def _score_labels(
    pairs: Sequence[tuple[Any, MaskSource]], ids: Sequence[str], choices: Choices
) -> Scores:
    by_value = False
    if choices.get("regions") == PER_LABEL:
        (prediction, source), named = pairs[0], None
        if source.segments and choices.get("threshold") is None:
            predicted = open_mask(prediction, "The prediction")
            named = region_per_segment([source.segments], [predicted.segments])
        choices, by_value = {**choices, "regions": named or "1"}, not named
    options = ScoringOptions.for_dataset(_NO_DATASET, **choices)
    aligned = [_on_one_grid(*pair, options) for pair in pairs]
    if by_value:
        layers = (layer for mask in chain(*aligned) for layer in mask.label_maps)
        found = chain.from_iterable(map(labels_in, layers))
        options = replace(options, regions=regions_of_labels(found))
    rows = (_measured(masks, case, options) for masks, case in zip(aligned, ids, strict=True))
    return Scores(tuple(chain(*rows)), options)


def _score_batch(
    predicted: Batch,
    true: Batch,
    affines: Sequence[Array],
    ids: Sequence[str],
    include_background: bool | None,
    choices: Choices,
) -> Scores:
    def placed(index: int, prediction: Array, reference: Array) -> tuple[Any, MaskSource]:
        source = open_mask(reference, "The reference", affines[index])
        if predicted.affines is None:
            return prediction, source
        return open_mask(prediction, "The prediction", predicted.affines[index]), source

    threshold = choices.get("threshold")
    samples = list(enumerate(zip(predicted.samples, true.samples, strict=True)))
    if (count := check_channels(predicted, true, threshold)) == 1:
        return _score_labels(
            [placed(i, one[0], other[0]) for i, (one, other) in samples], ids, choices
        )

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
            pair = placed(index, found, region_of(reference, channels))
            rows += _measured(_on_one_grid(*pair, binary), ids[index], binary)
    # A region's labels count from 1, so they are one ahead where channel 0 is scored.
    labels = {name: tuple(c + include_background for c in own) for name, own in regions.items()}
    return Scores(tuple(rows), replace(options, regions=labels, threshold=threshold))
