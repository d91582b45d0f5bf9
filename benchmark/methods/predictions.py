"""Checking what a method returned, and combining several predictions."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...datasets.images.volume import Array, Grid
from ...errors import listing
from .method import Prediction
from .runnable import CaseError

_ROUNDING = 1e-3


def _wrong(message: str) -> CaseError:
    return CaseError(message, status="invalid", failure="wrong-output")


def checked_labels(prediction: object, grid: Grid) -> Array:
    """The prediction's labels in the smallest unsigned type that holds them."""
    if not isinstance(prediction, Prediction):
        raise _wrong(f"predict returned {type(prediction).__name__}. Return Prediction(labels).")
    labels = np.asarray(prediction.labels)
    if labels.shape != tuple(grid.shape):
        raise _wrong(
            f"The labels have shape {labels.shape}, and the scan's grid has {tuple(grid.shape)}. "
            "Predict on scan.grid, where scan.image(modality) lies."
        )
    if labels.dtype.kind not in "biuf" or not (labels.min() >= 0 and labels.max() < 2**16):
        raise _wrong("The labels must be whole numbers from 0 to 65535, with no NaN.")
    whole = labels.astype(np.min_scalar_type(int(labels.max())))
    if labels.dtype.kind == "f" and (whole != labels).any():
        examples = listing(np.unique(labels[whole != labels])[:3])
        raise _wrong(f"The labels hold fractions ({examples}). Threshold probabilities first.")
    return whole


def usable_probabilities(prediction: Prediction, grid: Grid) -> dict[int, Array]:
    """The prediction's maps, or none unless each lies on the grid with values from 0 to 1."""
    given = prediction.probabilities
    maps = {key: np.asarray(given[key]) for key in given} if isinstance(given, Mapping) else {}
    are_usable = all(
        isinstance(label, int | np.integer)
        and label >= 0
        and values.shape == tuple(grid.shape)
        and values.dtype.kind in "biuf"
        and -_ROUNDING <= values.min() <= values.max() <= 1 + _ROUNDING
        for label, values in maps.items()
    )
    return {int(label): values for label, values in maps.items() if label and are_usable}


def most_likely(probabilities: Mapping[int, Array]) -> Prediction:
    """The likeliest label at each voxel. Background has what is left over, and wins ties."""
    best = 1 - sum(probabilities.values(), np.float32(0))
    labels = np.zeros(np.shape(best), np.min_scalar_type(max(probabilities)))
    for label, probability in probabilities.items():
        labels[probability > best] = label
        best = np.maximum(best, probability)
    return Prediction(labels, probabilities)


def average(predictions: Iterable[Prediction], labels: Sequence[int]) -> Prediction:
    """The mean of the probabilities.

    Labels without probabilities count as one vote. So do labels that are not the likeliest ones,
    as after a method's own cut-off or clean-up, which averaging would otherwise undo.
    """
    totals: dict[int, Array] = {label: np.zeros((), np.float32) for label in labels}
    count = 0
    for prediction in predictions:
        count += 1
        given = prediction.probabilities or {}
        if given and not np.array_equal(most_likely(given).labels, prediction.labels):
            given = {}
        for label in labels:
            vote = prediction.labels != 0 if len(labels) == 1 else prediction.labels == label
            totals[label] = totals[label] + np.asarray(given.get(label, vote), np.float32)
    return most_likely({label: total / count for label, total in totals.items()})
