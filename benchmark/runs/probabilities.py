"""A run's probability maps: a folder for each label, with a file of 0–255 for each case."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...datasets.images.volume import Array, Grid, Volume
from ...datasets.images.volume_io import read_image, write_volume
from ..scoring.maps.files import CaseMaps
from .store import RunFolder

_STEPS = 255


def write_probabilities(
    folder: RunFolder, case: str, maps: Mapping[int, Array], grid: Grid, *, rounded: bool = True
) -> None:
    """Whole steps are compact, but their ties change a metric that ranks voxels."""
    for label, probability in maps.items():
        steps = np.clip(probability, 0, 1, dtype=np.float32) * _STEPS
        steps = np.rint(steps).astype(np.uint8) if rounded else steps
        write_volume(folder.probability(case, label), Volume(steps, grid.affine))


def probability_files(folder: RunFolder, case: str) -> dict[int, Path]:
    """By label. Empty if the run kept none for this case."""
    labels = (int(path.name) for path in folder.probabilities.glob("*") if path.name.isdecimal())
    paths = {label: folder.probability(case, label) for label in sorted(labels)}
    return {label: path for label, path in paths.items() if path.is_file()}


def read_probabilities(folder: RunFolder, case: str) -> dict[int, Volume]:
    """By label, as float32 from 0 to 1."""
    stored = {label: read_image(path) for label, path in probability_files(folder, case).items()}
    return {label: Volume(each.data / _STEPS, each.affine) for label, each in stored.items()}


def stored_maps(folder: RunFolder, case: str) -> CaseMaps | None:
    """A case's maps as the scorer takes them."""
    files = probability_files(folder, case)
    return CaseMaps(tuple(files.items()), of_a_run=True) if files else None
