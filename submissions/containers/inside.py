"""The entry point of the project's own images: any method, under the native contract.

The image names the method, profile and settings in its environment. The seed comes with the job.
"""

import os
import shlex
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...baselines.apply import predict_scan
from ...baselines.registry import find_method
from ...benchmark.execution.devices import choose_device
from ...benchmark.methods.method import Context, TrainingCase
from ...benchmark.methods.runnable import RunnableMethod
from ...benchmark.methods.settings import choose_profile, choose_settings, parse_assignments
from ...benchmark.methods.trained_model import open_model, save_model
from ...benchmark.progress import Progress
from ...datasets.images.volume import Array
from ...datasets.images.volume_io import read_mask, write_volume
from ...errors import InputError, listing
from ...storage.cache import cache_root
from ...storage.files import read_json
from .native import IGNORED, JOB, MASK, read_scan

PACKED_MODELS = "LESIONBENCH_MODELS"
_TRAINED = "model"


def check_portable(method: RunnableMethod) -> None:
    if method.needs.prompts or method.needs.earlier_visits:
        raise InputError(
            f"{method.record.id} needs prompts or earlier visits, and a container is given "
            "neither. Run it with --method."
        )


def _configured(device: str) -> tuple[RunnableMethod, str, dict[str, Any]]:
    method = find_method(os.environ.get("LESIONBENCH_METHOD", ""))
    check_portable(method)
    profile = choose_profile(method, os.environ.get("LESIONBENCH_PROFILE") or None, device)
    changes = parse_assignments(shlex.split(os.environ.get("LESIONBENCH_SETTINGS", "")))
    return method, profile or "", choose_settings(method, profile, changes)


def _labels(path: Path) -> Array:
    return read_mask(path).data


def _marked(path: Path) -> Array:
    return _labels(path).astype(bool)


def _training_case(folder: Path, job: Mapping[str, Any], names: Mapping[str, str]) -> TrainingCase:
    return TrainingCase(
        read_scan(folder, job["modalities"], names),
        partial(_labels, folder / MASK),
        partial(_marked, folder / IGNORED) if (folder / IGNORED).exists() else None,
    )


def _require(needs: Sequence[str], job: Mapping[str, Any]) -> None:
    if lacking := [need for need in needs if not set(need.split("|")) & set(job["modalities"])]:
        raise InputError(
            f"The model needs {listing(lacking)}, and the input has {listing(job['modalities'])}."
        )


def _train(job: Mapping[str, Any], inputs: Path, output: Path) -> None:
    runnable, profile, settings = _configured(job["device"])
    _require(runnable.needs.modalities, job)
    cases = [_training_case(inputs / case["folder"], job, case) for case in job["cases"]]
    with tempfile.TemporaryDirectory() as checkpoints:
        context = Context(
            profile=profile,
            settings=settings,
            seed=job["seed"],
            device=choose_device(job["device"]),
            modalities=tuple(job["modalities"]),
            labels=tuple(job["labels"]),
            cache=cache_root(),
            checkpoints=Path(checkpoints),
            progress=Progress(),
            regions={name: tuple(labels) for name, labels in job.get("regions", {}).items()},
        )
        preparer = runnable.create()
        for case in context.progress.track(cases, "prepare scans"):
            preparer.prepare(case.scan, context)
        method = runnable.create()
        method.fit(cases, context)
        # The runner outside records which images this model has seen.
        save_model(output / _TRAINED, method, runnable.record.id, context, [])


def _predict(job: Mapping[str, Any], inputs: Path, output: Path, model: Path) -> None:
    packed = os.environ.get(PACKED_MODELS)
    folders = sorted(Path(packed).iterdir()) if packed else [model / _TRAINED]
    if not folders[0].is_dir():
        raise InputError("This image holds no model, and its train step has not been run.")
    models = [open_model(folder) for folder in folders]
    _require(models[0].modalities, job)
    if list(models[0].labels) != job["labels"] and job["labels"] != [1]:
        raise InputError(
            f"The model predicts the labels {listing(models[0].labels)}, and this data set has "
            f"{listing(job['labels'])}."
        )
    method = find_method(os.environ["LESIONBENCH_METHOD"])
    scan = read_scan(inputs, models[0].modalities, {})
    write_volume(output / MASK, predict_scan(method, models, scan, job["device"], Progress()))


def run_job(inputs: Path, output: Path, model: Path) -> None:
    job = read_json(inputs / JOB, "container job")
    if job["step"] == "train":
        _train(job, inputs, output)
    else:
        _predict(job, inputs, output, model)


def main() -> None:
    try:
        if sys.argv[1:] == ["--check"]:
            _configured("cpu")
        else:
            os.environ.setdefault("LESIONBENCH_CACHE", tempfile.gettempdir() + "/lesionbench")
            run_job(Path("/input"), Path("/output"), Path("/model"))
    except InputError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
