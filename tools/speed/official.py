"""How fast isles26 and brats26 score, beside the challenges' own code.

Times are CPU time on one core, from .nii.gz files to the scores, and a disagreement ends the run.
Each scorer has an environment of its own (see tools/official_scores.py), and is skipped without
one. The masks are real ones from LESIONBENCH_TEST_DATA.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
sys.path.insert(0, str(Path(__file__).parent))
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

import nibabel as nib
import numpy as np
from scipy import ndimage
from scoring import fair_prediction, reference_masks, timed

from lesionbench import load_dataset, score
from support.cohorts import save

DATA = Path(os.environ.get("LESIONBENCH_TEST_DATA", ""))


def read(path):
    return np.asarray(nib.load(path).dataobj)


def strokes(count):
    """A map is the blurred prediction, and so 0 far from it."""
    for reference in reference_masks(count):
        prediction = fair_prediction(reference)
        soft = ndimage.gaussian_filter(prediction.astype(np.float32), 2)
        yield prediction.astype(np.uint8), reference.astype(np.uint8), soft


def dense_strokes(count):
    """As from a network's sigmoid: no voxel is 0, and the file hardly shrinks."""
    for prediction, reference, soft in strokes(count):
        noise = np.random.default_rng(0).normal(size=soft.shape)
        yield prediction, reference, (1 / (1 + np.exp(12 - 24 * soft + noise))).astype(np.float32)


def gliomas(count):
    """BraTS 2015's labels in today's numbers. A prediction is a smoothed and shifted copy."""
    for file in sorted(DATA.glob("glioma-brats2015/*/mask.nii.gz"))[:count]:
        reference = np.array([0, 1, 2, 1, 3], np.uint8)[read(file).astype(np.uint8)]
        prediction = np.roll(reference, (2, 1, 1), (0, 1, 2))
        (bounds,) = ndimage.find_objects(np.minimum(prediction, 1))
        prediction[bounds] = ndimage.median_filter(prediction[bounds], 3)
        prediction[60:64, 60:64, 40:44] = 3
        yield prediction, reference


def race(title, cases, command, folder, **choices):
    files = [
        [str(save(folder / f"{number}-{side}.nii.gz", data)) for side, data in enumerate(case)]
        for number, case in enumerate(cases)
    ]
    script = Path(__file__).parents[1] / "official_scores.py"
    # The first case is scored twice, so that neither side's imports count.
    arguments = [choices["convention"], *command[1:], "--time", json.dumps(files[:1] + files)]
    printed = subprocess.check_output([command[0], script, *arguments], text=True)
    theirs = json.loads(printed.splitlines()[-1])[1:]
    metrics = list(next(iter(theirs[0]["scores"].values())))

    def scored(prediction, reference, *soft, metrics=None):
        maps = {"soft": soft[0]} if soft else {}
        return score(prediction, reference, metrics=metrics, **maps, **choices)

    scored(*files[0])
    our_ms, ours = timed(partial(scored, metrics=metrics), files)
    default_ms, _ = timed(scored, files)
    for mine, official in zip(ours, theirs, strict=True):
        for region, values in official["scores"].items():
            found = [mine[metric, region] for metric in values]
            np.testing.assert_allclose(found, [*values.values()], 0, 1e-6, err_msg=region)
    their_ms = 1000 * statistics.fmean(case["seconds"] for case in theirs)
    print(
        f"{title}, {len(files)} cases: official {their_ms:.0f} ms; ours {our_ms:.0f} ms, "
        f"{their_ms / our_ms:.1f}×; our default columns {default_ms:.0f} ms, "
        f"{their_ms / default_ms:.1f}×"
    )


def one_large_component():
    case = load_dataset(DATA / "ms-three-studies" / "manifest.csv")["lj19"]
    flair, reference = read(case.masks[0].with_name("flair.nii.gz")), read(case.masks[0])
    masks = flair > np.percentile(flair[flair > 0], 80), reference
    lesion_wise = "dice,hd,hd95,assd,lesion_f1,lesion_dice"
    for metrics in (lesion_wise, f"{lesion_wise},lesion_hd95"):
        ms, _ = timed(partial(score, spacing=1, metrics=metrics), [masks], repeats=2)
        print(f"lj19 against its brightest 20% of FLAIR, {metrics}: {ms:.0f} ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--isles26", nargs=2, metavar=("PYTHON", "CLONE"))
    parser.add_argument("--brats26", metavar="PYTHON")
    parser.add_argument("--cases", type=int, default=6)
    arguments = parser.parse_args()
    if not (DATA / "glioma-brats2015").is_dir():
        sys.exit("Set LESIONBENCH_TEST_DATA to the folder of real data.")
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.isles26:
            command = [arguments.isles26[0], "--code", arguments.isles26[1]]
            for title, cases in (("sparse maps", strokes), ("dense maps", dense_strokes)):
                cases = cases(arguments.cases)
                race(f"isles26, {title}", cases, command, Path(scratch), convention="isles26")
        if arguments.brats26:
            cases, choices = gliomas(arguments.cases), {"convention": "brats26", "task": "gli"}
            race("brats26", cases, [arguments.brats26], Path(scratch), **choices)
    one_large_component()


if __name__ == "__main__":
    main()
