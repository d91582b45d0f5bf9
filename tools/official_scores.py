"""Runs a challenge's own scorer, and stores its numbers as the tests' expected values.

Run it in an environment that holds the scorer. It does not import lesionbench.

    isles26 --code CLONE   ezequieldlrosa/isles26 at 91965d0, with panoptica==1.0.1, scikit-learn
    brats24 --code CLONE   rachitsaluja/BraTS-2024-Metrics at f1131e3, with its requirements.txt
    brats26                BraTS-evaluation==0.0.10, with panoptica==2.1.7

With --time, it scores the given cases instead, and prints their scores and CPU time as JSON.
"""

import argparse
import csv
import importlib
import json
import os
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import nibabel as nib
import numpy as np

from support.cohorts import save
from support.scenes import cases, probabilities, scene

STORED = Path(__file__).resolve().parents[1] / "tests/benchmark/metrics"
COLUMNS_2024 = {
    "dice": "Legacy_Dice",
    "hd95": "Legacy_HD95",
    "surface_dice": "Legacy NSD @ 1.0",
    "surface_dice@0.5": "Legacy NSD @ 0.5",
    "lesion_dice": "LesionWise_Score_Dice",
    "lesion_hd95": "LesionWise_Score_HD95",
    "lesion_surface_dice": "LesionWise_Score_NSD @ 1.0",
    "lesion_surface_dice@0.5": "LesionWise_Score_NSD @ 0.5",
    "found_lesions": "Num_TP",
    "false_positives": "Num_FP",
}
COLUMNS_2026 = {
    "dice": "global_dsc",
    "hd95": "global_hd95",
    "surface_dice": "global_nsd",
    "lesion_dice": "lesionwise_dsc_mean",
    "lesion_hd95": "lesionwise_hd95_mean",
    "lesion_surface_dice": "lesionwise_nsd_mean",
    "lesion_f1": "all_instance_f1",
    "lesion_precision": "all_instance_prec",
    "lesion_recall": "all_instance_rec",
    "large_lesion_f1": "large_instance_f1",
    "small_lesion_f1": "small_instance_f1",
}
CONFIGS_2026 = {"met": "mets", "goat": "GoAT", "men": "MenPre", "men-rt": "MenRT"}


def isles26(task, prediction, reference, soft):
    from utils import eval_utils as official

    images = [nib.load(file) for file in (reference, prediction, soft)]
    true, predicted, values = (np.asarray(image.dataobj) for image in images)
    voxel_ml = np.prod(images[0].header.get_zooms(), dtype=float) / 1000
    f1, count, dice = official.compute_dice_f1_instance_difference(true, predicted)
    volume = official.compute_absolute_volume_difference(true, predicted, voxel_ml)
    scores = {"dice": dice, "lesion_f1": f1, "lesion_count_difference": count}
    scores |= {"volume_difference_ml": volume, "pr_auc": official.compute_pr_auc(true, values)}
    return {"lesion": scores}


def brats24(task, prediction, reference, soft=None):
    official = importlib.import_module(f"metrics_{task.upper().replace('-', '_')}")
    table, _ = official.get_LesionWiseResults(prediction, reference, f"BraTS-{task.upper()}")
    return {
        row["Labels"]: {ours: row[theirs] for ours, theirs in COLUMNS_2024.items()}
        for row in table.to_dict("records")
    }


@cache
def evaluator_2026(task):
    import brats_evaluation
    from panoptica import Panoptica_Evaluator

    config = f"configs/config_{CONFIGS_2026.get(task, task)}.yaml"
    return Panoptica_Evaluator.load_from_config(
        str(Path(brats_evaluation.__file__).parent / config)
    )


def brats26(task, prediction, reference, soft=None):
    from brats_evaluation import evaluation, metrics_parser

    result = evaluation.evaluate_single_exam(prediction, reference, "case", evaluator_2026(task))
    if "error" in result:
        sys.exit(result["error"])
    Path("scores.json").write_text(json.dumps({"metrics": [result]}))
    if task == "met":
        metrics_parser.parse_mets_results("scores.json", 27, 0.2, "scores.csv")
    else:
        metrics_parser.parse_seg_results("scores.json", "scores.csv")
    row = next(csv.DictReader(Path("scores.csv").read_text().splitlines()))
    return {
        region.upper(): {
            ours: row[f"{theirs}_{region}"] or "nan"
            for ours, theirs in COLUMNS_2026.items()
            if f"{theirs}_{region}" in row
        }
        for region in result.keys() - {"subject_name"}
    }


def scored(scorer, task, *files):
    """The scorers print freely, and write into the working folder."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), redirect_stdout(None):
        regions = scorer(task, *map(str, files))
    return {name: {k: float(v) for k, v in regions[name].items()} for name in sorted(regions)}


def store(scorer):
    lines = []
    with tempfile.TemporaryDirectory() as scratch:
        for task, name, spacing in cases(scorer.__name__):
            masks, affine = scene(name, task), np.diag([*map(float, spacing.split()), 1])
            volumes = zip(("p", "r", "soft"), (*masks, probabilities(masks[0])), strict=True)
            files = [save(Path(scratch, f"{n}.nii.gz"), data, affine) for n, data in volumes]
            for region, values in scored(scorer, task, *files).items():
                case = {"task": task, "scene": name, "spacing": spacing, "region": region}
                lines.append(case | {column: f"{value:.10g}" for column, value in values.items()})
    with (STORED / f"official_{scorer.__name__}.csv").open("w") as file:
        columns = dict.fromkeys(column for line in lines for column in line)
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(lines)


def timed(scorer, task, files):
    """Child processes count: panoptica 1.0.1 matches lesions in a pool."""
    started = sum(os.times()[:4])
    scores = scored(scorer, task, *files)
    return {"seconds": sum(os.times()[:4]) - started, "scores": scores}


def main():
    scorers = {scorer.__name__: scorer for scorer in (isles26, brats24, brats26)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("convention", choices=scorers)
    parser.add_argument("--code", type=Path, help="the scorer's repository")
    parser.add_argument("--task", default="gli", help="of the cases to time")
    parser.add_argument("--time", type=json.loads, help="[[prediction, reference, map], ...]")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.code:
        sys.path.insert(0, str(arguments.code.resolve()))
    scorer = scorers[arguments.convention]
    if arguments.time:
        print("\n" + json.dumps([timed(scorer, arguments.task, files) for files in arguments.time]))
    else:
        store(scorer)


if __name__ == "__main__":
    main()
