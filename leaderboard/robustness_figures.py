"""The figures that `bench robustness` leaves in its folder."""

from itertools import groupby

import numpy as np

from ..benchmark.robustness.degrading import degraded, rotated
from ..benchmark.robustness.report import Robustness, leading_drops
from ..benchmark.robustness.shifts import SHIFTS, Condition
from ..benchmark.runs.store import Run
from ..datasets.dataset import Case, Dataset
from ..datasets.fingerprint import mask_facts
from ..datasets.images.volume import Array
from ..storage.files import atomic_file
from .overlays.case_pictures import credit
from .overlays.slices import corners, lesion_centre, planes_through
from .plots.figure import paper_style
from .plots.robustness import Panel, drops_figure, shift_picture

_PIXELS = 340


def write_robustness_figures(report: Robustness, run: Run, dataset: Dataset) -> None:
    """The drops, and each shift on the test case whose lesion is of median size."""
    folder = report.path / "figures"
    tested = (dataset[case] for case in dict.fromkeys(row.case for row in run.rows))
    cases = sorted(tested, key=lambda case: mask_facts(case).lesion_ml(dataset.ignore))
    case, modality = cases[len(cases) // 2], dataset.modalities[-1]
    shifts = {key: list(own) for key, own in groupby(report.conditions, lambda each: each.shift)}
    with paper_style():
        notes = [report.title, *report.remarks]
        drops_figure(leading_drops(report), run.record.name, notes).save(folder / "drops")
        for shift in SHIFTS:
            path = folder / f"{shift}.png"
            if shift not in shifts:
                path.unlink(missing_ok=True)
            elif not path.exists():
                conditions = [None, *shifts[shift]]
                panels = [_panel(case, modality, shift, each, report.seed) for each in conditions]
                shown = f"Case {case.id}, with its reference outlined. {credit(run.record.dataset)}"
                with atomic_file(path) as staging:
                    shift_picture(shift, panels, [shown]).savefig(staging)


def _panel(case: Case, modality: str, shift: str, condition: Condition | None, seed: int) -> Panel:
    modality = (condition and condition.modality) or modality
    image, mask = case.images[modality].read(), case.read_mask()
    centre = lesion_centre(mask)
    # Thick axial slices show only from the side.
    (plane,) = planes_through(
        corners(mask.grid).mean(axis=0) if centre is None else centre,
        mask.grid,
        _PIXELS,
        names=("coronal" if shift == "thick-slices" else "axial",),
    )
    covered = plane.covered_by(image.grid)
    low, high = _window(plane.sample(image)[covered])
    label = f"{modality}, clean"
    if condition:
        label = f"no {modality}" if condition.modality else condition.label
        image = degraded(image, modality, condition, case.id, mask.grid, seed)
        if shift == "rotation":
            mask = rotated(mask, condition, case.id, mask.grid, seed, labels=True)
        if condition.modality:
            high = max(high, 1.5 * float(np.nanmax(image.data)))
    shades = np.nan_to_num((plane.sample(image) - low) / (high - low)) * covered
    return label, shades, plane.sample(mask, labels=True) > 0


def _window(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.8]).tolist() if finite.size else (0, 0)
    return low, high if high > low else low + 1
