"""Synthetic sections of a grafted striatum: three stains, and three modalities to rate."""

from pathlib import Path

import numpy as np
from PIL import Image

from ....datasets.images.volume import Array, Volume
from ....datasets.images.volume_io import write_volume
from ....storage.tables import write_table
from ..sources import DEMO_TABLE

TISSUES = ("striatum", "graft", "scar")
_SECTIONS = 3
_SPACING_MM = 0.16
# Colours of glass, other brain and each tissue. The scan shows the scar just as the striatum.
_T2 = [[0], [100], [120], [140], [120]]
_PHOTOGRAPHS = {
    "photograph": [[20] * 3, [205, 185, 160], [170, 135, 115], [195, 165, 135], [197, 167, 138]],
    "H&E": [[235] * 3, [215, 150, 185], [200, 130, 175], [190, 125, 180], [212, 140, 170]],
}
_GLASS, _UNSTAINED, _STAINED = [240] * 3, [150, 145, 170], [110, 65, 35]


def anatomy(section: int) -> Array:
    """0 for glass, 1 for other brain, and from 2 for `TISSUES`."""
    x, y = np.indices((96, 72))

    def ellipse(centre: tuple[int, int], width: float, height: float) -> Array:
        return np.asarray(np.hypot((x - centre[0]) / width, (y - centre[1]) / height) < 1)

    radius = 6 + section
    shapes = [
        ellipse((48, 36), 44, 32),
        ellipse((42, 38), 24, 17),
        ellipse((50, 34), radius, radius),
        ellipse((50, 34), radius + 3, radius + 3),
    ]
    return np.select([shapes[2], shapes[3], shapes[1], shapes[0]], [3, 4, 2, 1])


def write_demo(folder: Path) -> None:
    random = np.random.default_rng(0)
    rows = []

    def picture(colours: list[list[int]], labels: Array, noise: float) -> Array:
        return random.normal(np.array(colours)[labels], noise)

    for section in range(1, _SECTIONS + 1):
        labels = anatomy(section)
        scan = picture(_T2, labels, 15).astype(np.float32)
        write_volume(
            folder / f"{section}-t2.nii.gz", Volume(scan, np.diag([_SPACING_MM] * 3 + [1]))
        )
        rows.append((section, "modality", "T2", f"{section}-t2.nii.gz"))
        images = [("modality", name, colours) for name, colours in _PHOTOGRAPHS.items()]
        for name in TISSUES:
            colours = [_STAINED if tissue == name else _UNSTAINED for tissue in TISSUES]
            images.append(("stain", name, [_GLASS, _UNSTAINED, *colours]))
        for role, name, colours in images:
            pixels = picture(colours, labels.T, 18 if role == "modality" else 10)
            file = f"{section}-{name.replace('&', '').lower()}.png"
            Image.fromarray(pixels.clip(0, 255).astype(np.uint8)).save(folder / file)
            rows.append((section, role, name, file))
    write_table(folder / DEMO_TABLE, ("section", "role", "name", "file"), rows)
