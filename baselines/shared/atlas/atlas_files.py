"""Atlases that a setting names. A model keeps its own copy, so the file is read only to train."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array
from ....datasets.images.volume_io import read_image, read_mask
from ....errors import InputError
from .template_space import atlas_at

_LEAST_COVERAGE = 0.05
_LEAST_INSIDE = 0.6


def atlas_file(settings: Mapping[str, Any], key: str, *, labels: bool) -> Array | None:
    """The file on the template's grid, or None if the setting is empty.

    Labels are numbered afresh from 1, and 0 stays 0.
    """
    if not settings[key]:
        return None
    path = Path(os.path.expanduser(settings[key]))  # noqa: PTH111 (pathlib's raises on ~unknown)
    try:
        volume = read_mask(path) if labels else read_image(path)
    except InputError as error:
        raise InputError(f"Setting {key}: {error}") from error
    atlas = atlas_at(settings["spacing_mm"])
    values = np.nan_to_num(resample(volume, atlas.grid, labels=labels).data)
    covered = np.count_nonzero(values[atlas.brain])
    all_ml = np.sum(volume.data > 0) * volume.grid.voxel_ml
    astray = covered * atlas.grid.voxel_ml < _LEAST_INSIDE * all_ml
    if covered < _LEAST_COVERAGE * atlas.brain.sum() or astray:
        raise InputError(
            f"Setting {key}: {path} does not lie on the template's brain. "
            "Give a brain-only atlas in MNI space."
        )
    return np.searchsorted(np.union1d(0, values), values).astype(np.int32) if labels else values
