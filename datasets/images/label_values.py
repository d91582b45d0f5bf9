"""Turning whatever numbers a mask is stored as into labels, or saying why they are none."""

import numpy as np

from .formats.header import ImageError
from .volume import Array

_ROUNDING = 1e-3
_MOST_QUANTISATION = 0.02
_LARGEST_LABEL = 2**32 - 1
_VOXELS_AT_ONCE = 2**17


def _not_finite(source: object, values: Array) -> ImageError:
    kind = "NaN" if np.isnan(values).any() else "infinite"
    return ImageError(
        f"{source} has {kind} voxels. Set them to 0 or to a label, and save it again.",
        "not-a-number",
    )


def _whole_numbers(values: Array, source: object, tolerance: float) -> Array:
    """`values` rounded, in the smallest unsigned type that holds them."""
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        raise _not_finite(source, values)
    whole = values
    if values.dtype.kind == "f":
        whole = np.rint(values)
        error = np.abs(values - whole)
        if error.max() > tolerance:
            raise ImageError(
                f"{source} is not a mask: it holds fractions such as {values[error.argmax()]:.4g}. "
                "Save it as labels, or for a prediction give --threshold (0.5 for probabilities, "
                "0 for logits).",
                "probabilities",
            )
    if low < -tolerance or float(high) > _LARGEST_LABEL:
        raise ImageError(
            f"{source} is not a mask: it holds the value {low if low < -tolerance else high:g}. "
            "Save it as whole numbers from 0, or for a prediction's map of scores give "
            "--threshold.",
            "unknown-label",
        )
    return whole.astype(np.min_scalar_type(round(float(high))))


def as_labels(
    data: Array,
    source: object,
    threshold: float | None = None,
    *,
    slope: float = 1.0,
    intercept: float = 0.0,
) -> Array:
    """`data × slope + intercept` as unsigned labels, uint8 where they fit.

    With `threshold`, voxels above it become 1. `source` names the data in errors.
    """
    scaled = (slope, intercept) != (1.0, 0.0)
    if data.dtype in (np.uint8, np.bool_) and not scaled and threshold is None:
        return data.view(np.uint8)
    if data.dtype.kind not in "biuf":
        raise ImageError(f"{source} holds {data.dtype} values. A mask holds numbers.")
    tolerance = _ROUNDING
    if scaled and data.dtype.kind != "f":
        # Labels that a writer stretched over an integer type come back up to half a step off.
        tolerance = min(max(0.51 * abs(slope), _ROUNDING), _MOST_QUANTISATION)
    fortran = data.flags.f_contiguous
    flat = (data.T if fortran else data).ravel()
    labels = np.zeros(len(flat), np.uint8)
    for start in range(0, len(flat), _VOXELS_AT_ONCE):
        values = flat[start : start + _VOXELS_AT_ONCE]
        if scaled:
            values = values * np.float64(slope) + intercept
        if threshold is not None:
            if np.isnan(values).any():
                raise _not_finite(source, values)
            labels[start : start + len(values)] = values > threshold
        elif values.view(np.uint8).max():
            whole = _whole_numbers(values, source, tolerance)
            labels = labels.astype(np.promote_types(labels.dtype, whole.dtype), copy=False)
            labels[start : start + len(values)] = whole
    return labels.reshape(data.shape, order="F" if fortran else "C")
