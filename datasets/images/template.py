"""The ICBM152 2009a symmetric template, from the files in nilearn's wheel."""

from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ...errors import InputError
from .resampling import isotropic_grid, resample
from .volume import Array, Volume
from .volume_io import read_image


@dataclass(frozen=True, eq=False)
class Template:
    """The skull-stripped T1 and the tissue probabilities, all from 0 to 1, and the brain mask.

    The grid is RAS and symmetric about x = 0. The arrays are shared, and so read-only.
    """

    t1: Volume
    brain: Array
    grey: Array
    white: Array


@lru_cache(maxsize=4)
def load_template(spacing_mm: float = 1.0) -> Template:
    """The template with cubic voxels of this size."""
    t1, grey, white = (_read_map(name) for name in ("t1", "gm", "wm"))
    grid = isotropic_grid(t1.grid, spacing_mm)
    brain = resample(Volume(t1.data > 0, t1.affine), grid).data >= 0.5
    maps = [resample(volume, grid).data / np.float32(255) for volume in (t1, grey, white)]
    for array in (brain, *maps):
        array.flags.writeable = False
    return Template(Volume(maps[0], grid.affine), brain, maps[1], maps[2])


def _read_map(name: str) -> Volume:
    # Importing nilearn takes seconds, and only its files are needed.
    package = find_spec("nilearn")
    if package is None or package.origin is None:
        raise InputError("The ICBM152 template comes with nilearn. Run: pip install nilearn")
    folder = Path(package.origin).parent / "datasets" / "data"
    return read_image(folder / f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz")
