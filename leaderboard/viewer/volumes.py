"""One case's scans, errors and probability maps, as 8-bit volumes on one grid.

That grid is the reference's, with its axes in the order nearest to RAS. So the voxels on screen
are those that were scored, and tilted slices are shown as they were acquired.
"""

import base64
import gzip
from functools import cached_property
from typing import Any

import nibabel
import numpy as np
from nibabel.orientations import inv_ornt_aff, io_orientation

from ...benchmark.runs.probabilities import read_probabilities
from ...benchmark.runs.store import Run, RunFolder
from ...datasets.dataset import Case
from ...datasets.images.image_files import Images
from ...datasets.images.lattice import overlap
from ...datasets.images.resampling import resample
from ...datasets.images.volume import Array, Grid, Volume
from ...errors import InputError
from ...storage.cache import cache_root
from ..overlays.case_pictures import CaseMasks, region_labels
from ..overlays.drawing import AwayFromScanError, head_and_window
from ..overlays.mistakes import largest_mistakes
from ..overlays.slices import lesion_centre, to_world

Document = dict[str, Any]

_LISTED_OF_EACH_KIND = 30
# Room above the usual window, so that a bright lesion can be windowed too.
_HEADROOM = 1.6
# The window at first leaves tissue grey enough for colours to show on it.
_FIRST_WHITE = 195


class CaseVolumes:
    """With `brain_only`, whatever could show a face is blank."""

    def __init__(self, case: Case, *, brain_only: bool) -> None:
        self._case = case
        self._brain_only = brain_only and bool(case.images)
        self._grid = _upright(case.grid())
        self._masks: dict[str, CaseMasks] = {}

    def geometry(self) -> Document:
        grid = self._grid
        cosines = np.abs(np.diag(grid.affine)[:3]) / grid.spacing
        return {
            "shape": grid.shape,
            "spacing": grid.spacing.tolist(),
            "toWorld": grid.affine[:3].tolist(),
            "toVoxel": np.linalg.inv(grid.affine)[:3].tolist(),
            "tilt": round(float(np.degrees(np.arccos(min(cosines.min(), 1))))),
            "blank": self._packed(np.zeros(self._grid.shape, np.uint8)),
        }

    def scan(self, modality: str) -> Document:
        scan = self._case.images[modality].read()
        if not overlap(scan.grid, self._grid):
            raise AwayFromScanError
        _, (low, high) = head_and_window(scan)
        step = _HEADROOM * (high - low) / 255
        steps = np.clip(np.nan_to_num((scan.data - np.float32(low)) / np.float32(step)), 0, 255)
        shown = np.rint(resample(Volume(steps, scan.affine), self._grid).data).astype(np.uint8)
        if self._brain_only:
            shown *= self._brain
        return {"volume": self._packed(shown), "white": _FIRST_WHITE}

    def errors(self, run: Run, region: str, *, failed: bool) -> Document:
        """Voxels are 1 where missed, 2 where false and 3 where found."""
        masks = self._masks_of(run, region)
        true = self._on_grid(masks.reference)
        if failed:
            predicted = np.zeros_like(true)
        elif (prediction := masks.prediction(run)) is None:
            raise InputError("The run no longer holds its mask of this case.")
        else:
            predicted = self._on_grid(prediction)
        codes = true.view(np.uint8) + 2 * predicted.view(np.uint8)
        _, missed, false, found = np.bincount(codes[codes != 0], minlength=4) * self._grid.voxel_ml
        shown = codes * (self._brain | true) if self._brain_only else codes
        hidden = int(np.count_nonzero(codes) - np.count_nonzero(shown))
        return {
            "volume": self._packed(shown),
            "ml": {"found": found, "missed": missed, "false": false},
            "hiddenMl": hidden * self._grid.voxel_ml,
            "mistakes": [
                {"kind": mistake.kind, "ml": mistake.ml, "at": mistake.point.round(2).tolist()}
                for mistake in largest_mistakes(true, predicted, self._grid, _LISTED_OF_EACH_KIND)
            ],
            "middle": self._middle(true if true.any() else predicted),
        }

    def probability(self, run: Run, region: str) -> Document:
        """The sum over the region's labels, from 0 to 255."""
        maps = read_probabilities(RunFolder(run.path), self._case.id)
        parts = [maps[label] for label in region_labels(run, region) or maps if label in maps]
        if not parts:
            raise InputError("The run has no probability map of this region.")
        total = np.sum([resample(part, self._grid).data for part in parts], axis=0)
        shown = np.rint(np.clip(total, 0, 1) * 255).astype(np.uint8)
        return {"volume": self._packed(shown * self._brain if self._brain_only else shown)}

    @cached_property
    def _brain(self) -> Array:
        from ...datasets.preprocessing.anatomy import locate_brain

        return self._on_grid(locate_brain(Images(self._case.images), cache_root()).brain)

    def _masks_of(self, run: Run, region: str) -> CaseMasks:
        # The runs of one board agree on the labels of each region.
        if region not in self._masks:
            self._masks[region] = CaseMasks(self._case, run, region)
        return self._masks[region]

    def _on_grid(self, mask: Volume) -> Array:
        return np.asarray(resample(mask, self._grid, labels=True).data != 0)

    def _middle(self, mask: Array) -> list[float]:
        """Where to look if nothing is wrong."""
        point = lesion_centre(Volume(mask, self._grid.affine))
        if point is None:
            point = to_world(self._grid, np.array(self._grid.shape) // 2)
        return list(point.round(2))

    def _packed(self, voxels: Array) -> str:
        """A NIfTI file in base 64, untilted and centred on 0. The page keeps the true affine."""
        affine = np.diag([*self._grid.spacing, 1])
        affine[:3, 3] = -self._grid.spacing * (np.array(self._grid.shape) - 1) / 2
        image = nibabel.Nifti1Image(voxels, affine)
        image.header["cal_max"] = 255  # Saves NiiVue from looking for a window.
        return base64.b64encode(gzip.compress(image.to_bytes(), 1, mtime=0)).decode()


def _upright(grid: Grid) -> Grid:
    orientation = io_orientation(grid.affine)
    shape = np.array(grid.shape)[np.argsort(orientation[:, 0])]
    return Grid(tuple(shape.tolist()), grid.affine @ inv_ornt_aff(orientation, grid.shape))
