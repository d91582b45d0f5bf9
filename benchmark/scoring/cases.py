"""Scoring one case of a data set. A fault in its files becomes a row; the machine's is raised."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...datasets.dataset import Case, Dataset
from ...datasets.images.volume import Array, Grid, Volume
from ...errors import InputError
from ..metrics.catalog import METRICS
from ..results.rows import CaseScore
from .mask_labels import label_names
from .masks import Mask, from_case, prediction_for, reference_for
from .measuring import BrokenReferenceError, measure, worst_values
from .options import Choices, ScoringOptions
from .regions import LabelScheme
from .relabelling import Relabelling

if TYPE_CHECKING:
    from .maps.files import CaseMaps

BROKEN_REFERENCE = "broken-reference"

# Stands in for a grid that cannot be read: the size of a 1 mm scan of a head.
_USUAL_GRID = Grid((240, 240, 155), np.eye(4))


def _at_least_a_head(grid: Grid) -> Grid:
    usual = np.ceil(_USUAL_GRID.shape / grid.spacing)
    return Grid(tuple(int(length) for length in np.maximum(usual, grid.shape)), grid.affine)


def _blank(case: Case, fold: str, options: ScoringOptions) -> CaseScore:
    return CaseScore(
        case=case.id,
        subject=case.subject,
        study=case.study,
        fold=fold,
        convention=options.convention,
    )


def _without_reference(
    case: Case, dataset: Dataset, options: ScoringOptions, fold: str, error: Exception
) -> list[CaseScore]:
    grid = _USUAL_GRID
    with suppress(InputError):
        grid = case.grid()
    row = replace(
        _blank(case, fold, options),
        status="invalid",
        diagonal_mm=grid.diagonal_mm,
        failure=BROKEN_REFERENCE,
        message=f"The reference cannot be used: {error}",
    )
    row = replace(row, values=worst_values(row, grid, options))
    return [replace(row, region=region) for region in options.scheme(dataset).regions]


def with_map_metrics(choices: Choices, dataset: Dataset) -> Choices:
    """Given maps, a default set of metrics that has none for them gains them all."""
    own = ScoringOptions.for_dataset(
        dataset, convention=choices.get("convention"), task=choices.get("task")
    )
    if choices.get("metrics") is not None or own.map_metrics:
        return choices
    of_maps = (name for name, metric in METRICS.items() if metric.takes_probabilities)
    return {**choices, "metrics": (*own.metrics, *of_maps)}


def on_one_grid(
    prediction: Any,
    reference: Mask,
    maps: "CaseMaps | None",
    scheme: LabelScheme,
    options: ScoringOptions,
    relabel: Relabelling | None = None,
) -> tuple[Mask, Mask, dict[str, Array]]:
    """The prediction, its reference, and the probability map of each region that has one."""
    if maps and (options.map_metrics or not maps.optional):
        from .maps.reading import with_maps

        return with_maps(prediction, maps, reference, scheme, options, relabel)
    mask = prediction_for(prediction, reference, options, relabel)
    return mask, reference_for(mask, reference), {}


def failed_case(
    case: Case,
    dataset: Dataset,
    options: ScoringOptions,
    *,
    status: str,
    failure: str,
    message: str,
    fold: str = "",
) -> list[CaseScore]:
    """The rows of a case that has no usable prediction."""
    scheme = options.scheme(dataset)
    try:
        reference = from_case(case, label_names(dataset, scheme))
        empty = replace(reference.volume, data=np.zeros_like(reference.volume.data))
        rows = measure(Mask(empty, ""), reference, scheme, options, _blank(case, fold, options))
    except InputError as error:
        return _without_reference(case, dataset, options, fold, error)
    grid = reference.volume.grid
    if options.resample and reference.fills_its_grid():
        # Masks are scored on a wider grid than this, and none may do worse than a missing one.
        grid = _at_least_a_head(grid)
        rows = [replace(row, diagonal_mm=grid.diagonal_mm) for row in rows]
    return [
        replace(
            row,
            status=status,
            prediction_ml=math.nan,
            values=worst_values(row, grid, options),
            failure=failure,
            message=message,
        )
        for row in rows
    ]


def write_failed_curves(path: Path, case: Case, dataset: Dataset, options: ScoringOptions) -> None:
    """Those of an empty mask. A broken reference has none, as its run is never finished."""
    from .maps.curves import write_curves

    scheme = options.scheme(dataset)
    try:
        reference = from_case(case, label_names(dataset, scheme))
    except InputError:
        return
    empty = replace(reference.volume, data=np.zeros_like(reference.volume.data))
    write_curves(path, Mask(empty, ""), reference, {}, scheme, options)


def score_case(
    prediction: Path | Volume | None,
    case: Case,
    dataset: Dataset,
    options: ScoringOptions,
    fold: str = "",
    *,
    relabel: Relabelling | None = None,
    maps: "CaseMaps | None" = None,
    curves_to: Path | None = None,
    on_scored: Callable[[Mask, Mask, list[CaseScore]], None] | None = None,
) -> list[CaseScore]:
    """A row for each region. `on_scored` is given a usable prediction, its reference and rows.

    `curves_to` is the file for the case's share of a run's curves over thresholds.
    """

    def failed(status: str, failure: str, message: str) -> list[CaseScore]:
        if curves_to:
            write_failed_curves(curves_to, case, dataset, options)
        return failed_case(
            case, dataset, options, status=status, failure=failure, message=message, fold=fold
        )

    if prediction is None or (isinstance(prediction, Path) and not prediction.exists()):
        return failed("missing", "no-file", f"There is no prediction for {case.id}.")
    scheme = options.scheme(dataset)
    try:
        reference = from_case(case, label_names(dataset, scheme))
    except InputError as error:
        return _without_reference(case, dataset, options, fold, error)
    try:
        mask, reference, found = on_one_grid(prediction, reference, maps, scheme, options, relabel)
        rows = measure(mask, reference, scheme, options, _blank(case, fold, options), found)
    except BrokenReferenceError as error:
        return _without_reference(case, dataset, options, fold, error)
    except InputError as error:
        return failed("invalid", getattr(error, "failure", "unreadable"), str(error))
    if curves_to:
        from .maps.curves import write_curves

        write_curves(curves_to, mask, reference, found, scheme, options)
    if on_scored:
        on_scored(mask, reference, rows)
    return rows
