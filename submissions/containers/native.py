"""The files of our own contract, written on the host and read again inside the project's image."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...benchmark.methods.method import Context, Scan, TrainingCase
from ...datasets.images.alignment import on_grid
from ...datasets.images.image_files import ImageFile, Images
from ...datasets.images.resampling import resample
from ...datasets.images.volume import Grid, Volume
from ...datasets.images.volume_io import write_volume
from ...storage.files import safe_name, write_json

JOB = "job.json"
MASK = "mask.nii.gz"
IGNORED = "ignored.nii.gz"


def moved_to(volume: Volume, grid: Grid, *, labels: bool = False) -> Volume:
    """`volume` on `grid`, interpolated only if it has to be."""
    return on_grid(volume, grid) or resample(volume, grid, labels=labels)


def _image_file(folder: Path, kind: str, modality: str) -> Path:
    return folder / kind / f"{safe_name(modality)}.nii.gz"


def _write_images(folder: Path, scan: Scan) -> None:
    for modality, stored in scan.images.items():
        write_volume(_image_file(folder, "images", modality), moved_to(stored, scan.grid))
        if stored.data.shape != scan.grid.shape or not np.array_equal(
            stored.affine, scan.grid.affine
        ):
            write_volume(_image_file(folder, "originals", modality), stored)


def _job(step: str, context: Context) -> dict[str, Any]:
    return {
        "step": step,
        "modalities": context.modalities,
        "labels": context.labels,
        "seed": context.seed,
        "device": context.device.partition(":")[0],
    }


def write_prediction_job(folder: Path, scan: Scan, context: Context) -> None:
    """Images alone: a case's id or metadata could give its answer away."""
    _write_images(folder, scan)
    write_json(folder / JOB, _job("predict", context))


def write_training_job(folder: Path, cases: Sequence[TrainingCase], context: Context) -> None:
    listed = []
    for number, case in enumerate(context.progress.track(cases, "stage training cases")):
        scan, name = case.scan, f"cases/{number:05d}"
        _write_images(folder / name, scan)
        write_volume(folder / name / MASK, Volume(case.mask, scan.grid.affine))
        if (ignored := case.ignored) is not None:
            marked = Volume(ignored.astype(np.uint8), scan.grid.affine)
            write_volume(folder / name / IGNORED, marked)
        listed.append({"folder": name, "id": scan.id, "subject": scan.subject, "study": scan.study})
    job = {**_job("train", context), "regions": dict(context.regions), "cases": listed}
    write_json(folder / JOB, job)


def read_scan(folder: Path, modalities: Sequence[str], names: Mapping[str, str]) -> Scan:
    """The scan as a method would have had it outside: each image on its own grid."""
    files = {}
    for modality in modalities:
        original = _image_file(folder, "originals", modality)
        chosen = original if original.exists() else _image_file(folder, "images", modality)
        files[modality] = ImageFile(chosen)
    return Scan(
        id=names.get("id", "case"),
        images=Images(files),
        grid=ImageFile(_image_file(folder, "images", modalities[0])).grid(),
        subject=names.get("subject", ""),
        study=names.get("study", ""),
    )
