"""LDDMM beside ANTs SyN, on the real scans under LESIONBENCH_TEST_DATA. Needs antspyx.

Each is timed from the scan's file to the labels on its grid, with its affine step. Ours starts
from an empty cache and includes the brain mask. SyN is given the same masked scan, and our affine
as the first guess for its own, both untimed.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import torch

from lesionbench.baselines.shared.registration.labels import VENTRICLE, template_labels
from lesionbench.baselines.shared.registration.registration import PROFILES, parcellate, register
from lesionbench.datasets.images.image_files import ImageFile, Images
from lesionbench.datasets.images.resampling import resample
from lesionbench.datasets.images.template import load_template
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import read_image
from lesionbench.datasets.preprocessing.anatomy import locate_brain
from lesionbench.datasets.preprocessing.intensity import level_slices

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.warps import dice

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def clocks():
    return np.array([time.perf_counter(), time.process_time()])


def run_ours(images, method, device):
    """Seconds (wall and CPU), the warped template, its labels and the least Jacobian."""
    choice = {"mode": "affine"} if method == "affine" else {"profile": method}
    with tempfile.TemporaryDirectory() as folder:
        options = {**choice, "device": device, "cache": Path(folder)}
        started = clocks()
        grid = images["t1"].grid
        labels = np.array(parcellate(images, grid, **options))
        seconds = clocks() - started
        registration = register(images, **options)
        warped = registration.carry(load_template().t1, grid).data
        return seconds, warped, labels, registration.least_jacobian()


def run_syn(scan, anatomy, folder):
    import ants

    def to_ants(name, volume):
        path = folder / f"{name}.nii"
        nib.save(nib.Nifti1Image(volume.data.astype(np.float32), volume.affine), path)
        return ants.image_read(str(path))

    template, labels = to_ants("template", load_template().t1), to_ants("labels", template_labels())
    guess, guess_path = RAS_TO_LPS @ anatomy.scan_to_template @ RAS_TO_LPS, str(folder / "a.mat")
    transform = ants.create_ants_transform(matrix=guess[:3, :3], translation=guess[:3, 3].tolist())
    ants.write_transform(transform, guess_path)
    fixed = to_ants("scan", Volume(scan.data * anatomy.brain.data, scan.affine))

    started = clocks()
    result = ants.registration(
        fixed, template, "SyN", initial_transform=[guess_path], outprefix=f"{folder}/syn"
    )
    labels = ants.apply_transforms(fixed, labels, result["fwdtransforms"], "nearestNeighbor")
    return clocks() - started, result["warpedmovout"].numpy(), labels.numpy(), np.nan


def compare(case, methods, device, folder):
    images = Images({"t1": ImageFile(case / "t1.nii.gz")})
    anatomy = locate_brain(images, folder)
    scan = level_slices(anatomy.signal.image, anatomy.brain)
    brain = anatomy.brain.data
    results = {"syn": run_syn(scan, anatomy, folder)}
    results |= {method: run_ours(images, method, device) for method in ("affine", *methods)}
    correlations = {
        method: np.corrcoef(warped[brain], scan.data[brain])[0, 1]
        for method, (_, warped, _, _) in results.items()
    }
    traced = None
    if (case / "ventricles.nii.gz").exists():
        traced = resample(read_image(case / "ventricles.nii.gz"), scan.grid, labels=True).data > 0
    for method, (seconds, _, labels, jacobian) in results.items():
        wall_ratio, cpu_ratio = results["syn"][0] / seconds
        gain, syn_gain = (correlations[name] - correlations["affine"] for name in (method, "syn"))
        overlap = np.nan if traced is None else dice(labels == VENTRICLE, traced)
        row = (
            f"| {case.name} | {method} | {seconds[0]:.1f} | {wall_ratio:.1f}× | {cpu_ratio:.1f}× "
            f"| {correlations[method]:.3f} | {gain / syn_gain:.0%} | {overlap:.3f} "
            f"| {jacobian:.2f} |"
        )
        print(row.replace("nan", "–"), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=["lj07", "tb3", "tb4", "tb5"])
    parser.add_argument("--profiles", nargs="+", choices=PROFILES, default=list(PROFILES))
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--ants", help="a site-packages folder with antspyx, if it is elsewhere")
    arguments = parser.parse_args()
    if "LESIONBENCH_TEST_DATA" not in os.environ:
        parser.error("set LESIONBENCH_TEST_DATA to the folder that holds ms-three-studies")
    if arguments.ants:
        sys.path.append(arguments.ants)
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = str(torch.get_num_threads())
    os.environ.setdefault("ANTS_RANDOM_SEED", "1")

    template_labels()  # Both sides start with the template in memory.
    print(f"Threads: {torch.get_num_threads()}\n")
    print(
        "| case | method | seconds | speed | speed by CPU time | correlation | of SyN's gain "
        "| ventricle Dice | least Jacobian |\n" + "|---" * 9 + "|"
    )
    cohort = Path(os.environ["LESIONBENCH_TEST_DATA"]) / "ms-three-studies"
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            compare(cohort / case, arguments.profiles, arguments.device, Path(folder))


if __name__ == "__main__":
    main()
