"""Tiny synthetic scans for nnU-Net, and models of them in the form of its results folders."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

needs_nnunet = pytest.mark.skipif(not find_spec("nnunetv2"), reason="needs the extra [nnunet]")

DATASET = "Dataset001_Blobs"
LABELS = {"labels": {"background": 0, "rim": 1, "core": 2}}
REGIONS = {"labels": {"background": 0, "whole": [1, 2], "core": 2}, "regions_class_order": [1, 2]}
TINY = {"epochs": 3, "steps_per_epoch": 10, "stages": 3, "width": 4, "patch": 16, "batch": 4}


def slow_with_nnunet(test):
    return pytest.mark.slow(needs_nnunet(test))


def blob_case(seed, shape=(26, 10, 22), spacing=(1.2, 4.0, 0.9)):
    """A T1, a FLAIR and a mask, with thick slices along the second axis. No axis is as in RAS."""
    random = np.random.default_rng(seed)
    spacing = np.array(spacing) * (1 + seed % 4 / 10)
    affine = np.eye(4)
    affine[:3, :3] = np.array([[0, 0, -1], [-1, 0, 0], [0, 1, 0]]) * spacing
    centre = np.array(shape) * random.uniform(0.35, 0.65, 3)
    distance = np.linalg.norm((np.moveaxis(np.indices(shape), 0, -1) - centre) * spacing, axis=-1)
    mask = (distance < 9).astype(np.uint8) + (distance < 6)
    images = [100 + 80 * (mask >= label) + random.normal(0, 8, shape) for label in (2, 1)]
    for image in images:
        image[:2] = image[..., -1] = 0
    arrays = [*(image.astype(np.float32) for image in images), mask]
    return [nib.Nifti1Image(array, affine) for array in arrays]


def write_raw(folder, seeds, classes=LABELS, **sizes):
    """A data set in nnU-Net's layout."""
    for part in ("imagesTr", "labelsTr"):
        (folder / part).mkdir(parents=True)
    for seed in seeds:
        names = ("imagesTr/c{}_0000", "imagesTr/c{}_0001", "labelsTr/c{}")
        for image, name in zip(blob_case(seed, **sizes), names, strict=True):
            nib.save(image, folder / f"{name.format(seed)}.nii.gz")
    description = {"channel_names": {"0": "T1", "1": "FLAIR"}, "file_ending": ".nii.gz"}
    description |= {"numTraining": len(seeds), **classes}
    (folder / "dataset.json").write_text(json.dumps(description))
    return folder


def own_command(home, name, *arguments):
    """Run one of nnU-Net's own commands, with its three folders in `home`."""
    places = {f"nnUNet_{each}": str(home / each) for each in ("raw", "preprocessed", "results")}
    command = [Path(sys.executable).with_name(name), *map(str, arguments)]
    environment = os.environ | places | {"nnUNet_def_n_proc": "1", "nnUNet_n_proc_DA": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=home)
    assert done.returncode == 0, done.stderr


def train_as_nnunet_does(home, classes, configuration, reader):
    """The results folder of two folds, which its planner and its trainer's own loop have made."""
    import torch

    from lesionbench.baselines.networks.nnunet.package import contained
    from lesionbench.baselines.networks.nnunet.planning import shrink, working_in

    write_raw(home / "raw" / DATASET, range(5), classes | {"overwrite_image_reader_writer": reader})
    own_command(
        home, "nnUNetv2_plan_and_preprocess", "-d", 1, "-c", configuration, "-np", 1, "-npfp", 1
    )
    prepared = home / "preprocessed" / DATASET
    plans, description = (
        json.loads((prepared / name).read_text()) for name in ("nnUNetPlans.json", "dataset.json")
    )
    shrink(plans["configurations"][configuration], TINY)
    with working_in(home), contained(nnUNet_n_proc_DA="0"):
        from nnunetv2.training.nnUNetTrainer.nnUNetTrainer import nnUNetTrainer

        for fold in (0, 1):
            torch.manual_seed(fold)
            np.random.seed(fold)  # noqa: NPY002
            given = plans | {"continue_training": False}
            trainer = nnUNetTrainer(given, configuration, fold, description, torch.device("cpu"))
            trainer.num_epochs, trainer.initial_lr = 1, 0.03
            trainer.num_iterations_per_epoch, trainer.num_val_iterations_per_epoch = 50, 1
            trainer.run_training()
    return Path(trainer.output_folder_base)
