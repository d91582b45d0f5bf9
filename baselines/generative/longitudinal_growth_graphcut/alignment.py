"""Bringing a subject's visits onto the first one's grid."""

import numpy as np

from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Grid, Volume
from ...shared.atlas.template_space import Placed


def grid_within(visit: Placed, first: Placed) -> Grid:
    """The first visit's grid in this one's world.

    Visits may be aligned already. If not, the template links them. The better match is taken.
    """
    own = first.prepared.grid
    to_template = first.registration.scan_to_template @ own.affine
    linked = Grid(own.shape, np.linalg.solve(visit.registration.scan_to_template, to_template))

    def match(grid: Grid) -> float:
        moved = onto(visit.prepared.channels, visit.prepared.grid, grid)
        return float(np.vdot(moved, first.prepared.channels) / (np.linalg.norm(moved) + 1e-6))

    return max((own, linked), key=match)


def onto(volumes: Array, source: Grid, target: Grid) -> Array:
    return np.stack([resample(Volume(each, source.affine), target).data for each in volumes])
