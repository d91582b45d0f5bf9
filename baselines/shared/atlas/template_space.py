"""Moving maps between a prepared scan and the template, along their registration."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ....benchmark.methods.method import Context, Scan
from ....datasets.images.resampling import bounding_box, crop
from ....datasets.images.template import load_template
from ....datasets.images.volume import Array, Grid, Volume
from ....datasets.preprocessing.prepare import Prepared, Preprocessing, prepare
from .sides import mirrored

if TYPE_CHECKING:
    from ..registration.registration import Registration

_MARGIN_MM = 6
_INVERSION_STEPS = 15


@dataclass(frozen=True, eq=False)
class Atlas:
    """The template's brain on a grid that is symmetric about the midline."""

    grid: Grid
    brain: Array
    tissues: Array
    """The shares of white matter, grey matter and fluid, (3, X, Y, Z)."""

    def positions_mm(self) -> Array:
        origin = self.grid.affine[:3, 3].reshape(3, 1, 1, 1)
        return np.asarray(origin + self.grid.spacing[0] * np.indices(self.grid.shape))


@lru_cache(maxsize=2)
def atlas_at(spacing_mm: float) -> Atlas:
    from scipy.ndimage import binary_fill_holes

    template = load_template(spacing_mm)
    inside = binary_fill_holes(template.brain | mirrored(template.brain))
    box = bounding_box(inside, round(_MARGIN_MM / spacing_mm))
    brain, white, grey = inside[box], template.white[box], template.grey[box]
    tissues = np.stack([white, grey, np.maximum(1 - white - grey, 0)]) * brain
    return Atlas(crop(template.t1, box).grid, brain, tissues)


@dataclass(frozen=True, eq=False)
class Placed:
    """A prepared scan that knows where it lies in the template."""

    scan: Scan
    prepared: Prepared
    atlas: Atlas
    registration: "Registration"

    def from_template(self, values: Array, *, labels: bool = False) -> Array:
        """From the atlas's grid to the prepared one."""
        volume = Volume(values, self.atlas.grid.affine)
        return self.registration.carry(volume, self.prepared.grid, labels=labels).data

    def to_template(self, values: Array) -> Array:
        """From the prepared grid to the atlas's."""
        aligned = Volume(values, self.registration.scan_to_template @ self.prepared.grid.affine)
        return self._inverse.carry(aligned, self.atlas.grid).data

    @cached_property
    def priors(self) -> Array:
        """White matter, grey matter and fluid (all the rest) on the prepared grid."""
        white, grey = map(self.from_template, self.atlas.tissues[:2])
        return np.stack([white, grey, np.maximum(1 - white - grey, 0)])

    @cached_property
    def _inverse(self) -> "Registration":
        from scipy.ndimage import map_coordinates

        from ..registration.pyramid import BOX_MM
        from ..registration.registration import Registration

        forward = self.registration.displacement
        nodes, back = np.indices(forward.shape[1:]), np.zeros(forward.shape, np.float32)
        nodes_per_mm = (np.subtract(forward.shape[1:], 1) / BOX_MM).reshape(3, 1, 1, 1)
        for _ in range(_INVERSION_STEPS):
            at = nodes + back * nodes_per_mm
            # Half steps converge also where the warp more than doubles a length.
            back -= (back + [map_coordinates(f, at, order=1, mode="nearest") for f in forward]) / 2
        return Registration(np.eye(4), back)


def place(scan: Scan, context: Context, spacing_mm: float, mode: str) -> Placed:
    """`mode` is `affine` or `lddmm`. The scan is prepared in its native space."""
    from ..registration.registration import register

    prepared = prepare(scan.images, Preprocessing(spacing_mm), context.cache)
    registration = register(
        scan.images,
        mode=mode,
        profile="paper" if context.profile == "paper" else "quick",
        device=context.device,
        cache=context.cache,
    )
    return Placed(scan, prepared, atlas_at(spacing_mm), registration)
