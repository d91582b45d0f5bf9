"""What the template expects to find at a few thousand points in and around the brain."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from ...storage.cache import cached_arrays
from ..images.template import load_template
from ..images.volume import Array
from .head import SPACING_MM
from .morphology import depth

_VERSION = 1
BRAIN_CENTRE_MM = np.array([0.0, -22.0, 9.5])
BRAIN_RADIUS_MM = 80.0
# Coarse to fine: the standard deviation of the blur in mm, and the number of points.
LEVELS = ((6.0, 2000), (3.0, 5000), (1.5, 12000))
# The template has no skull, so layers at these distances from its brain stand in for marrow,
# scalp and what lies beyond. Nearer than the first are fluid and bone, which must be dark.
_LAYERS_MM = (4, 8, 13, 19, 26)
# Grey matter, white matter, fluid, then the layers.
_TYPICAL_HEAD = (0.9, 1.0, 0.5, 0.5, 1.0, 0.7, 0.1)
_RIM_MM = 5
_TISSUES = 3


@dataclass(frozen=True, eq=False)
class Probes:
    """Template points, and the terms whose weighted sum should give a scan's intensity there."""

    points: Array
    terms: Array
    in_brain: Array
    blur_mm: float


def template_probes(has_skull: bool, cache: Path) -> list[Probes]:
    """Probes for each level. The weights of the terms are free, so that any contrast fits."""
    stored = cached_arrays(cache, "head-model", _VERSION, _sample_template)
    levels = []
    for level, (blur_mm, _) in enumerate(LEVELS):
        table = np.asarray(stored[f"level{level}"])
        points, outside_mm, shares = table[:, :3], table[:, 3], table[:, 4:]
        if has_skull:
            # Below the line from the brow to the nape are face and neck, which have no layers.
            keep = (outside_mm < _RIM_MM) | (points[:, 2] > 0.23 * points[:, 1] - 22)
        else:
            keep, shares = outside_mm < _RIM_MM + 2 * blur_mm, shares[:, :_TISSUES]
        brain = shares[:, :_TISSUES].sum(axis=1, keepdims=True)
        shading = brain * (points - BRAIN_CENTRE_MM) / BRAIN_RADIUS_MM
        if has_skull and level == 0:
            # Blur hides the skull, and with free weights the brain would swell to fill the head.
            shares = shares @ np.array(_TYPICAL_HEAD)[:, None]
        terms = np.hstack([shares, shading])
        levels.append(Probes(points[keep], terms[keep], brain[keep, 0] > 0.5, blur_mm))
    return levels


def _sample_template() -> dict[str, Array]:
    template = load_template(SPACING_MM)
    brain, affine = template.brain, template.t1.affine
    outside_mm = np.maximum(depth(~brain) - 0.5, 0) * SPACING_MM
    grey, white = template.grey * brain, template.white * brain
    layer = np.digitize(outside_mm, _LAYERS_MM)
    maps = [grey, white, np.maximum(brain - grey - white, 0)]
    maps += [layer == number for number in range(1, len(_LAYERS_MM))]
    voxels = np.argwhere(outside_mm < _LAYERS_MM[-1] - 2)
    random = np.random.default_rng(0)
    tables = {}
    for level, (blur_mm, count) in enumerate(LEVELS):
        chosen = voxels[np.sort(random.choice(len(voxels), count, replace=False))]
        at = tuple(chosen.T)
        shares = [
            gaussian_filter(part.astype(np.float32), blur_mm / SPACING_MM, truncate=3)[at]
            for part in maps
        ]
        points = chosen @ affine[:3, :3].T + affine[:3, 3]
        tables[f"level{level}"] = np.column_stack([points, outside_mm[at], *shares])
    return tables
