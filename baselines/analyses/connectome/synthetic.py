"""Synthetic tractograms of six regions and three bundles, with one bundle injured in patients."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nibabel.streamlines import Tractogram, save

from ....datasets.images.volume import Array, Volume
from ....datasets.images.volume_io import write_volume
from ....storage.tables import write_table
from ..sources import DEMO_TABLE

_PER_GROUP = 17
_PER_BUNDLE = 60
_SPACING_MM = 2.0
# Each tracker with its chance of stopping at the injury.
_TRACKERS = {"strict": 0.6, "lenient": 0.2}
_CHANCE_OF_BREAKING = 0.15


def _parcellation(random: np.random.Generator) -> Volume:
    """Regions 1 and 2 lie at the ends of the first bundle, 3 and 4 of the next, and so on."""
    labels = np.zeros((32, 40, 10), np.uint8)
    for region in range(6):
        bundle, end = divmod(region, 2)
        depth = random.integers(3, 6)
        labels[(slice(depth), slice(-depth, None))[end], 10 * bundle + 2 : 10 * bundle + 8] = (
            region + 1
        )
    return Volume(labels, np.diag([_SPACING_MM] * 3 + [1]))


def _streamlines(random: np.random.Generator, injured: int, stopping: float) -> Iterator[Array]:
    """The fourth bundle joins no regions. A streamline that stops is found from both sides."""
    density = random.lognormal(0, 0.2)
    for bundle in range(4):
        for _ in range(round(_PER_BUNDLE * density * random.lognormal(0, 0.05))):
            points = np.linspace([2, 0, 0], [30, 0, 0], 15)
            points += [0, 10 * bundle + 4.5, 4.5] + random.uniform(-1, 1, 3) * [1, 1.5, 3]
            points = _SPACING_MM * (points + random.normal(0, 0.1, points.shape))
            stops = random.random() < _CHANCE_OF_BREAKING + stopping * (bundle == injured)
            yield from (points[:7], points[8:]) if stops else (points,)


def write_demo(folder: Path, seed: int = 0) -> None:
    """Everyone has one injury: patients across the bundle 1–2, controls across the fourth."""
    random = np.random.default_rng(seed)
    rows = []
    for number in range(2 * _PER_GROUP):
        subject = f"s{number + 1:02d}"
        group, injured = ("patient", 0) if number < _PER_GROUP else ("control", 3)
        person = [subject, group, random.integers(8, 20), "fm"[number % 2]]
        write_volume(folder / f"{subject}.nii.gz", _parcellation(random))
        for tracker, stopping in _TRACKERS.items():
            streamlines = list(_streamlines(random, injured, stopping))
            name = f"{subject}-{tracker}.tck"
            save(Tractogram(streamlines, affine_to_rasmm=np.eye(4)), str(folder / name))
            rows.append([*person, tracker, name, f"{subject}.nii.gz"])
    header = ("subject", "group", "age", "sex", "tracker", "streamlines", "parcellation")
    write_table(folder / DEMO_TABLE, header, rows)
