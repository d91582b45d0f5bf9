"""Counting lesions in template space, for cases that are in it or can be brought to it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from ...benchmark.progress import Progress
from ...benchmark.results.wording import counted
from ...benchmark.runs.store import Run
from ...datasets.dataset import Case
from ...datasets.images.image_files import Images
from ...datasets.images.template import load_template
from ...datasets.images.volume import Array, Grid, Volume
from ...errors import InputError
from ...storage.cache import cache_root
from .case_pictures import CaseMasks
from .slices import corners, planes_through, to_world

LEVELS_MM = (-28, -12, 4, 18, 32, 48)
MOST_REGISTERED_UNASKED = 30

# The first and last voxel centres of the grids that templates in MNI space come on.
_TEMPLATE_BOXES = (
    ((-98, -134, -72), (98, 98, 116)),  # ICBM152 2009a, and so ATLAS
    ((-96, -132, -78), (96, 96, 114)),  # ICBM152 2009c
    ((-90, -126, -72), (90, 90, 108)),  # FSL and MRIcron
    ((-78, -112, -50), (78, 76, 85)),  # SPM
    ((-78, -112, -70), (78, 76, 85)),
)
_BOX_TOLERANCE_MM = 3.0
_SMALLEST_HEAD_MM = 100
_BRAIN_MARGIN_MM = 10
_LEAST_SHARE_IN_BRAIN = 0.8
_SPACING_MM = 2.0
_PIXELS = 200


class NoCommonSpaceError(Exception):
    """Its message says why the maps cannot be drawn, and names no path."""


@dataclass(frozen=True, eq=False)
class Overlap:
    background: Array
    """Levels × rows × columns, with the patient's left on the left."""
    counts: Array
    """The references, then each run: how many cases have a lesion at each pixel."""
    method: str


def on_template_grid(grid: Grid) -> bool:
    """Equal grids alone prove nothing: one scanner protocol gives them to unaligned heads."""
    directions = np.abs(grid.affine[:3, :3] / grid.spacing)
    ends = to_world(grid, np.array([(0, 0, 0), np.array(grid.shape) - 1]))
    box = np.sort(ends, axis=0)
    return bool(directions.max(axis=0).min() > 0.9999) and any(
        np.abs(box - known).max() <= _BOX_TOLERANCE_MM for known in _TEMPLATE_BOXES
    )


def count_lesions(
    cases: Sequence[Case], runs: Sequence[Run], region: str, register: bool, progress: Progress
) -> Overlap:
    native = {case.id for case in cases if not on_template_grid(case.grid())}
    _require_registrable([case for case in cases if case.id in native], register)
    template = load_template(_SPACING_MM)
    grid = template.t1.grid
    extent = to_world(grid, np.argwhere(template.brain))
    planes = [
        planes_through(np.array([0.0, 0.0, level]), grid, _PIXELS, extent, ("axial",))[0]
        for level in LEVELS_MM
    ]
    margin = round(_BRAIN_MARGIN_MM / _SPACING_MM)
    brain = Volume(binary_dilation(template.brain, iterations=margin), grid.affine)
    counts = np.zeros((1 + len(runs), len(planes), _PIXELS, _PIXELS), np.int32)
    for case in progress.track(cases, "Lesion overlap maps"):
        to_template = _registered(case) if case.id in native else np.eye(4)
        masks = CaseMasks(case, runs[0], region)
        _require_in_brain(masks.reference, to_template, brain, case.id)
        for row, mask in enumerate([masks.reference, *map(masks.prediction, runs)]):
            if mask is not None:
                moved = Volume(mask.data, to_template @ mask.affine)
                counts[row] += [plane.sample(moved, labels=True) != 0 for plane in planes]
    ways = []
    if len(native) < len(cases):
        ways.append(f"{counted(len(cases) - len(native), 'case')} on an MNI grid, taken as aligned")
    if native:
        ways.append(f"{counted(len(native), 'case')} registered affinely")
    return Overlap(
        np.array([plane.sample(template.t1) for plane in planes]), counts, "; ".join(ways)
    )


def _require_registrable(cases: Sequence[Case], register: bool) -> None:
    outside = f"{counted(len(cases), 'case is', 'cases are')} not in MNI space"
    if any(not case.images for case in cases):
        raise NoCommonSpaceError(f"{outside}, and there are no scans to register.")
    if any(np.ptp(corners(case.grid()), axis=0).min() < _SMALLEST_HEAD_MM for case in cases):
        raise NoCommonSpaceError(f"{outside}, and some cover too little of a head to register.")
    if len(cases) > MOST_REGISTERED_UNASKED and not register:
        raise NoCommonSpaceError(f"{outside}. --register aligns them, in some seconds each.")


def _registered(case: Case) -> Array:
    from ...datasets.preprocessing.anatomy import locate_brain

    try:
        return locate_brain(Images(case.images), cache_root()).scan_to_template
    except InputError as error:
        raise NoCommonSpaceError(f"case {case.id} could not be registered.") from error


def _require_in_brain(reference: Volume, to_template: Array, brain: Volume, case: str) -> None:
    from scipy.ndimage import map_coordinates

    voxels = np.argwhere(reference.data)
    if not len(voxels):
        return
    onto_brain = np.linalg.solve(brain.affine, to_template @ reference.affine)
    landed = to_world(Grid(reference.data.shape, onto_brain), voxels)
    if map_coordinates(brain.data, landed.T, order=0).mean() < _LEAST_SHARE_IN_BRAIN:
        raise NoCommonSpaceError(
            f"the lesion of case {case} falls outside the template's brain, so it is not aligned."
        )
