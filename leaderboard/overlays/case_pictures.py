"""Choosing cases worth a look, and drawing them from a data set and its runs."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from PIL import Image

from ...benchmark.metrics.catalog import find_convention
from ...benchmark.runs.record import DatasetRecord
from ...benchmark.runs.store import Run, RunFolder
from ...benchmark.scoring.regions import select
from ...benchmark.statistics.matrix import ScoreMatrix, direction
from ...datasets.dataset import Case
from ...datasets.images.resampling import resample
from ...datasets.images.volume import Volume
from ...datasets.images.volume_io import read_mask
from .drawing import AwayFromScanError, CaseView

# Where a lesion shows best.
_PREFERRED_MODALITIES = ("flair", "dwi", "t1c", "t1", "t2")


def notable_cases(matrix: ScoreMatrix, entry: int, metric: str) -> dict[str, int]:
    """The positions of the best, median and worst case, of those that have something to show."""
    usable = np.flatnonzero(~matrix.failed[entry] & (matrix.status[entry] != "both-empty"))
    if not len(usable):
        return {}
    losses = -direction(metric) * matrix.values[metric][entry, usable]
    ordered = usable[np.argsort(losses, kind="stable")].tolist()
    return {"best": ordered[0], "median": ordered[len(ordered) // 2], "worst": ordered[-1]}


def _region_labels(run: Run, region: str) -> Sequence[int]:
    """The labels that were scored as `region`; none stands for every label."""
    record = run.record
    convention = find_convention(record.convention, record.scoring.get("task"))
    regions = record.scoring.get("regions") or record.dataset.regions or convention.regions
    return tuple(regions.get(region) or convention.regions.get(region, ()))


def credit(dataset: DatasetRecord) -> str:
    """What must stand beside a picture of the data set."""
    parts = [f"{'Synthetic data set' if dataset.synthetic else 'Data set'}: {dataset.name}"]
    if dataset.licence or not dataset.synthetic:
        parts.append(f"Licence: {dataset.licence or 'not recorded'}")
    if dataset.citation:
        parts.append(dataset.citation)
    return " ".join(f"{part.rstrip('. ')}." for part in parts)


class CaseMasks:
    """One region of one case, as the scorer saw it: binary, and without ignored voxels."""

    def __init__(self, case: Case, run: Run, region: str) -> None:
        self.case = case
        self._labels = _region_labels(run, region)
        self._ignore = run.record.dataset.ignore
        self._stored = case.read_mask()

    @cached_property
    def reference(self) -> Volume:
        return self._binary(self._stored)

    def prediction(self, run: Run) -> Volume | None:
        """None if the run's folder no longer holds it."""
        path = RunFolder(run.path).prediction(self.case.id)
        return self._binary(read_mask(path)) if path.is_file() else None

    def _binary(self, mask: Volume) -> Volume:
        data = select(mask.data, self._labels)
        if self._ignore:
            ignored = Volume(select(self._stored.data, self._ignore), self._stored.affine)
            data &= ~resample(ignored, mask.grid, labels=True).data.astype(bool)
        return Volume(data, mask.affine)


class CasePainter:
    """Draws any run's prediction for one case on the same planes."""

    def __init__(self, case: Case, run: Run, region: str) -> None:
        self._masks = CaseMasks(case, run, region)
        preferred = [name for name in _PREFERRED_MODALITIES if name in case.images]
        names: list[str | None] = [*dict.fromkeys([*preferred, *case.images])]
        for modality in names or [None]:
            self.modality = modality
            self._scan = case.images[modality].read() if modality else None
            with suppress(AwayFromScanError):
                view = CaseView(self._scan, self._masks.reference)
                self._view = view if self._masks.reference.data.any() else None
                return
        raise AwayFromScanError

    def draw(self, run: Run) -> Image.Image | None:
        prediction = self._masks.prediction(run)
        if prediction is None:
            return None
        view = self._view or CaseView(self._scan, self._masks.reference, fallback=prediction)
        return view.draw(prediction)
