"""Scoring masks: one pair, or a folder of predictions against its references."""

import os
import warnings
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
from ..datasets.dataset import Dataset
from ..datasets.masks.references import one_mask
from ..errors import InputError

_NO_DATASET = Dataset("the pair", ())


def _reference(reference: Any, prediction: Any, spacing: Spacing | None) -> MaskSource:
    """An array takes its geometry from `spacing`, or from the other mask if that has one."""
    placed = [mask for mask in (prediction, reference) if has_geometry(mask)]
    if spacing is not None and placed:
        raise InputError("spacing is for two plain arrays: a file or an image brings its own.")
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


def score(
    prediction: MaskLike,
    reference: MaskLike,
    *,
    spacing: Spacing | None = None,
    **choices: Unpack[Choices],
) -> Scores:
    """Score one predicted mask against its reference: `score("p.nii.gz", "r.nii.gz")["hd95"]`.

    Each mask is a path, a `Volume`, an image of nibabel, SimpleITK, MONAI or TorchIO, or a 2D or 3D
    array. For two arrays, `spacing` is the millimetres per voxel along each axis. Overlap is a
    fraction and distance is in mm. By default, two empty masks score 1 and 0 mm, and one empty mask
    scores 0 and the image's diagonal.

    `choices` are `metrics`, `convention`, `regions`, `tolerance_mm`, `lesions`, `lesion_dilation`,
    `min_lesion_mm3`, `threshold`, `resample` and `trust_voxel_grid`. A mask that cannot be scored
    raises `InputError`.
    """
    source = _reference(reference, prediction, spacing)
    by_value = False
    if choices.get("regions") == PER_LABEL:
        named = None
        if source.segments and choices.get("threshold") is None:
            predicted = open_mask(prediction, "The prediction")
            named = region_per_segment([source.segments], [predicted.segments])
        choices["regions"], by_value = named or "1", not named
    options = ScoringOptions.for_dataset(_NO_DATASET, **choices)
    theirs = read_reference(source, label_names(_NO_DATASET, options.scheme(_NO_DATASET)))
    ours = prediction_for(prediction, theirs, options)
    theirs = reference_for(ours, theirs)
    if by_value:
        layers = (layer for mask in (ours, theirs) for layer in mask.label_maps)
        found = chain.from_iterable(map(labels_in, layers))
        options = replace(options, regions=regions_of_labels(found))
    unmeasured = spacing is None and not (has_geometry(reference) or has_geometry(prediction))
    if unmeasured and any(METRICS[name].unit in ("mm", "ml") for name in options.metrics):
        warnings.warn("No spacing was given, so voxels are taken to be 1 mm wide.", stacklevel=3)
    case = one_mask(Path(reference)).name if isinstance(reference, str | os.PathLike) else "case"
    blank = CaseScore(case=case, subject=case)
    return Scores(
        tuple(measure(ours, theirs, options.scheme(_NO_DATASET), options, blank)), options
    )
