"""From one fold's training cases to nnU-Net's plans and preprocessed files."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....benchmark.methods.method import Context, Scan, TrainingCase
from ....datasets.images.resampling import resample
from ....datasets.images.volume import Volume
from ....datasets.images.volume_io import write_volume
from ....errors import InputError, listing
from ...shared.checks import Settings
from .model import finite_on, upright
from .package import contained

PRESETS = {
    "plain": "ExperimentPlanner",
    "resenc-m": "nnUNetPlannerResEncM",
    "resenc-l": "nnUNetPlannerResEncL",
    "resenc-xl": "nnUNetPlannerResEncXL",
}
# Deep supervision gives the coarsest output no weight, and needs another.
FEWEST_STAGES = 3

_DATASET = "Dataset001_Fold"
_READER = "NibabelIOWithReorient"
_INTENSITY_SAMPLES = 10**6


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Point nnU-Net at folders of its own below this one."""
    places = {f"nnUNet_{name}": str(folder / name) for name in ("raw", "preprocessed", "results")}
    with contained(**places, nnUNet_n_proc_DA="1", nnUNet_wandb_enabled="0"):
        yield


def plan_and_preprocess(
    cases: Sequence[TrainingCase],
    channels_of: Callable[[Scan], Sequence[Volume]],
    context: Context,
    folder: Path,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The plans and the `dataset.json`. Call it while `working_in` the folder.

    nnU-Net's own loops over cases start processes, which a worker of a cluster may not.
    """
    from nnunetv2.utilities.plans_handling.plans_handler import PlansManager

    raw, preprocessed = (folder / name / _DATASET for name in ("raw", "preprocessed"))
    files = [
        _write_case(case, channels_of(case.scan), context.labels, raw, f"case{index:06d}")
        for index, case in enumerate(context.progress.track(cases, "write cases"))
    ]
    description = {
        "channel_names": {str(index): name for index, name in enumerate(context.modalities)},
        **describe_classes(context, ignores=cases[0].ignored is not None),
        "numTraining": len(cases),
        "file_ending": ".nii.gz",
        "overwrite_image_reader_writer": _READER,
    }
    (raw / "dataset.json").write_text(json.dumps(description))
    preprocessed.mkdir(parents=True)
    fingerprint = _fingerprint(files, context)
    (preprocessed / "dataset_fingerprint.json").write_text(json.dumps(fingerprint))
    plans = _plan(context.settings)

    manager = PlansManager(plans)
    chosen = manager.get_configuration(context.settings["configuration"])
    preprocessor, out = (
        chosen.preprocessor_class(verbose=False),
        preprocessed / chosen.data_identifier,
    )
    out.mkdir()
    for *images, mask in context.progress.track(files, "preprocess"):
        stem = str(out / Path(mask).name.removesuffix(".nii.gz"))
        preprocessor.run_case_save(stem, images, mask, manager, chosen, description)
    return plans, description


def describe_classes(context: Context, *, ignores: bool) -> dict[str, Any]:
    """What to learn, as `dataset.json` says it. Labels count from 1, and the next is ignored."""
    index = {label: number for number, label in enumerate(context.labels, start=1)}
    classes: dict[str, Any] = {f"label-{label}": number for label, number in index.items()}
    distinct = {frozenset(map(index.__getitem__, each)) for each in context.regions.values()}
    regions = sorted(distinct, key=lambda region: (-len(region), sorted(region)))
    order = {}
    if regions and len(regions[0]) > 1:
        if painted := _painted_labels(regions):
            classes = {f"region-{number}": sorted(each) for number, each in enumerate(regions)}
            order = {"regions_class_order": painted}
        else:
            context.progress.say("These regions do not nest, so nnU-Net learns their labels.")
    ignore = {"ignore": len(index) + 1} if ignores else {}
    return {"labels": {"background": 0, **classes, **ignore}, **order}


def _painted_labels(regions: Sequence[frozenset[int]]) -> list[int] | None:
    """nnU-Net paints each region over the larger ones, in a label that no smaller one may have."""
    painted = []
    for number, region in enumerate(regions):
        inner = [other for other in regions[number + 1 :] if other & region]
        own = region.difference(*inner)
        if not own or not all(other < region for other in inner):
            return None
        painted.append(min(own))
    return painted


def _write_case(
    case: TrainingCase, channels: Sequence[Volume], labels: Sequence[int], raw: Path, name: str
) -> list[str]:
    """The paths of its images and then its mask, in which the labels count from 1."""
    grid, mask = upright(case.scan.grid), case.mask
    classes = np.zeros(mask.shape, np.min_scalar_type(len(labels) + 1))
    for index, label in enumerate(labels, start=1):
        classes[mask == label] = index
    if (ignored := case.ignored) is not None:
        classes[ignored] = len(labels) + 1
    volumes = {
        raw / "imagesTr" / f"{name}_{index:04d}.nii.gz": Volume(finite_on(grid, each), grid.affine)
        for index, each in enumerate(channels)
    }
    reference = resample(Volume(classes, case.scan.grid.affine), grid, labels=True)
    volumes[raw / "labelsTr" / f"{name}.nii.gz"] = reference
    for path, volume in volumes.items():
        write_volume(path, volume)
    return [str(path) for path in volumes]


def _fingerprint(files: Sequence[Sequence[str]], context: Context) -> dict[str, Any]:
    from nnunetv2.experiment_planning.dataset_fingerprint import fingerprint_extractor
    from nnunetv2.imageio import nibabel_reader_writer

    analyse = fingerprint_extractor.DatasetFingerprintExtractor.analyze_case
    reader, count = getattr(nibabel_reader_writer, _READER), _INTENSITY_SAMPLES // len(files)
    tracked = context.progress.track(files, "fingerprint")
    found = [analyse(images, mask, reader, count) for *images, mask in tracked]
    shapes, spacings, samples, _, cropped_shares = zip(*found, strict=True)
    intensities = {}
    for channel, parts in enumerate(zip(*samples, strict=True)):
        values = np.concatenate(parts) if any(map(len, parts)) else np.zeros(1)
        names = ("min", "percentile_00_5", "median", "percentile_99_5", "max", "mean", "std")
        figures = [*np.percentile(values, (0, 0.5, 50, 99.5, 100)), values.mean(), values.std()]
        intensities[channel] = dict(zip(names, map(float, figures), strict=True))
    return {
        "spacings": spacings,
        "shapes_after_crop": shapes,
        "foreground_intensity_properties_per_channel": intensities,
        "median_relative_size_after_cropping": float(np.median(cropped_shares)),
    }


def _plan(settings: Settings) -> dict[str, Any]:
    """nnU-Net's plans, with only the chosen configuration."""
    from nnunetv2.experiment_planning.experiment_planners.residual_unets import (
        residual_encoder_unet_planners as planners,
    )

    planner = getattr(planners, PRESETS[settings["preset"]])(_DATASET)
    plans: dict[str, Any] = json.loads(json.dumps(planner.plan_experiment()))
    name, planned = settings["configuration"], plans["configurations"]
    if name not in planned:
        usable = listing(each for each in planned if "cascade" not in each)
        raise InputError(
            f"nnU-Net plans no {name} for scans of this size. Set configuration to one of {usable}."
        )
    planned[name].pop("next_stage", None)
    if planned[name]["architecture"]["arch_kwargs"]["n_stages"] < FEWEST_STAGES:
        raise InputError("These scans are too small for nnU-Net, which needs 16 voxels a side.")
    shrink(planned[name], settings)
    return plans | {"configurations": {name: planned[name]}}


def shrink(configuration: dict[str, Any], settings: Settings) -> None:
    """Apply the settings that overrule the plan. At 0, each leaves it alone."""
    layers = configuration["architecture"]["arch_kwargs"]
    stages = layers["n_stages"] = min(settings["stages"] or np.inf, layers["n_stages"])
    for key, values in layers.items():
        if isinstance(values, list):
            layers[key] = values[: stages - key.endswith("decoder")]
    if width := settings["width"]:
        planned = layers["features_per_stage"]
        layers["features_per_stage"] = [each * width // planned[0] for each in planned]
    if patch := settings["patch"]:
        # The coarsest maps keep two voxels a side, to have something to normalise over.
        steps = np.prod(layers["strides"], axis=0).tolist()
        sides = zip(configuration["patch_size"], steps, strict=True)
        configuration["patch_size"] = [min(side, max(patch // by, 2) * by) for side, by in sides]
    configuration["batch_size"] = settings["batch"] or configuration["batch_size"]
