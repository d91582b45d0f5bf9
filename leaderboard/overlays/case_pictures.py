"""Choosing cases worth a look, and drawing them from a data set and its runs."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property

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
from .drawing import AwayFromScanError, CaseView, stacked
from .mistakes import largest_mistakes

NO_SCANS = (
    "The masks are drawn on black, since the runs know of no scans. To add them, give --dataset "
    "a data set that has these cases with the same references."
)

# Where a lesion shows best.
_PREFERRED_MODALITIES = ("flair", "dwi", "t1c", "t1", "t2")
# The parts of a tumour that contrast outlines, by the names that regions are given.
_SEEN_WITH_CONTRAST = re.compile(
    r"(?<![a-z])(et|tc|netc|ncr|net|rc)(?![a-z])|enhanc|core|necro|cavity", re.IGNORECASE
)


def suited_modalities(case: Case, region: str) -> list[str]:
    """The case's modalities, from the one that shows the region best."""
    first = ["t1c"] if _SEEN_WITH_CONTRAST.search(region) else []
    names = dict.fromkeys([*first, *_PREFERRED_MODALITIES, *case.images])
    return [name for name in names if name in case.images]


def notable_cases(matrix: ScoreMatrix, entry: int, metric: str) -> dict[str, int]:
    """The positions of the best, median and worst case, of those that have something to show."""
    usable = np.flatnonzero(~matrix.failed[entry] & (matrix.status[entry] != "both-empty"))
    if not len(usable):
        return {}
    losses = -direction(metric) * matrix.values[metric][entry, usable]
    ordered = usable[np.argsort(losses, kind="stable")].tolist()
    return {"best": ordered[0], "median": ordered[len(ordered) // 2], "worst": ordered[-1]}


def region_labels(run: Run, region: str) -> Sequence[int]:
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
        self._labels = region_labels(run, region)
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
    """Draws any run's prediction for one case.

    The first row has the same planes for every run, through the largest lesion of `region`. Then
    each region that the run got wrong has a row through its largest error.
    """

    def __init__(self, case: Case, run: Run, region: str) -> None:
        scan = cache(lambda modality: case.images[modality].read())
        names = dict.fromkeys([region, *run.scores["region"].unique()])
        self._regions = [_RegionPainter(case, run, name, scan, len(names) > 1) for name in names]
        self.modality = self._regions[0].modality

    def draw(self, run: Run) -> Image.Image | None:
        rows: list[tuple[str, Image.Image]] = []
        for painter in self._regions:
            prediction = painter.masks.prediction(run)
            if prediction is None:
                return None
            if not rows:
                rows.append(painter.largest_lesion(prediction))
            rows += painter.largest_error(prediction)
        return stacked(rows)


class _RegionPainter:
    def __init__(
        self, case: Case, run: Run, region: str, scan: Callable[[str], Volume], named: bool
    ) -> None:
        self.masks = CaseMasks(case, run, region)
        names: list[str | None] = [*suited_modalities(case, region)]
        for modality in names or [None]:
            self.modality = modality
            self._scan = scan(modality) if modality else None
            self._about = [region] * named + ([modality.upper()] if modality else [])
            with suppress(AwayFromScanError):
                view = CaseView(self._scan, self.masks.reference)
                self._view = view if self.masks.reference.data.any() else None
                return
        raise AwayFromScanError

    def largest_lesion(self, prediction: Volume) -> tuple[str, Image.Image]:
        view = self._view or CaseView(self._scan, self.masks.reference, fallback=prediction)
        what = "Largest reference lesion" if self._view else "No reference lesion"
        return " · ".join([what, *self._about]), view.draw(prediction)

    def largest_error(self, prediction: Volume) -> list[tuple[str, Image.Image]]:
        """One row, or none if nothing is wrong."""
        reference = self.masks.reference
        predicted = resample(prediction, reference.grid, labels=True).data
        return [
            (
                " · ".join([f"Largest error: {worst.kind}, {worst.ml:.3g} ml", *self._about]),
                CaseView(self._scan, reference, through=worst.point).draw(prediction),
            )
            for worst in largest_mistakes(reference.data, predicted, reference.grid, 1)[:1]
        ]
