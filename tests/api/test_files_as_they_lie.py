"""Scoring predictions where they lie, under their own names and with their own labels."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from lesionbench import InputError, load_dataset, score_folders
from lesionbench.datasets.fingerprint import dataset_fingerprint
from support.cohorts import save
from support.small_cohort import cube, write_cohort


def dice(scores):
    return {row.case: row.values["dice"] for row in scores.rows}


def record(run):
    return json.loads((run / "run.json").read_text())


def beside(folder, reference, prediction):
    for shift, case in ((1, "sub-1"), (2, "sub-11")):
        save(folder / reference.format(case), cube())
        save(folder / prediction.format(case), cube(2 + shift))
    return folder


@pytest.mark.parametrize(
    ("reference", "prediction", "pattern"),
    [
        ("{}_gt.nii.gz", "{}_pred.nii.gz", "*_pred.nii.gz"),
        ("{}.nii.gz", "{}_unet.nii.gz", "*_UNet"),
        ("{}.nii.gz", "{}_unet.nii.gz", "sub-*_unet.nii*"),
        ("{}_mask.nii", "{}_flair_unet_v2.nii", "*unet*"),
        ("{}_mask.nii", "unet_{}.nii", "unet_*"),
        ("{}/mask.nii.gz", "{}/unet_flair.nii.gz", "unet_flair.nii.gz"),
        ("{}/mask.nii.gz", "{}/a/b/seg.nii.gz", "a/**/seg.nii.gz"),
        ("{}.nii.gz", "model/{}.nii.gz", "./model/*"),
        ("{}.nii.gz", "model/{}.nii.gz", "model\\*1.nii.gz"),
    ],
)
def test_a_pattern_picks_predictions_beside_references(tmp_path, reference, prediction, pattern):
    folder, run = beside(tmp_path / "data", reference, prediction), tmp_path / "run"
    scores = score_folders(folder, folder, pattern=pattern, out=run)
    assert (dice(scores), scores.extra_files) == ({"sub-1": 0.75, "sub-11": 0.5}, ())
    stored = record(run)["dataset"]
    assert dataset_fingerprint(load_dataset(stored["sources"])) == stored["fingerprint"]


def test_a_pattern_works_inside_one_archive(tmp_path):
    folder = beside(tmp_path / "data", "{}.nii", "{}_unet.nii")
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, folder.name)
    assert dice(score_folders(archive, archive, pattern="*_unet")) == {"sub-1": 0.75, "sub-11": 0.5}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("mask*", "own references"), ("*.nii.gz", "own references"), ("unet*", "No mask fits")],
)
def test_a_reference_is_never_its_own_prediction(tmp_path, pattern, message):
    write_cohort(tmp_path)
    with pytest.raises(InputError, match=message):
        score_folders(tmp_path, tmp_path, pattern=pattern)


def test_a_pattern_must_leave_references(tmp_path):
    beside(tmp_path, "{}.nii", "{}_unet.nii")
    with pytest.raises(InputError, match="leaves no reference"):
        score_folders(tmp_path, tmp_path, pattern="*.nii")


def test_the_command_narrows_and_the_run_finds_its_cases_again(tmp_path, bench):
    folder, run = write_cohort(tmp_path / "data").parent, tmp_path / "run"
    narrowing = ("--where", "study=north", "--cases", "007,7")
    done = bench(
        "score", folder, folder, "--pattern", "b.nii.gz", *narrowing, "--out", run, "--json"
    )
    assert [(row["case"], row["dice"]) for row in done.json["cases"]] == [("007", 0.75)]
    assert (done.code, done.json["extra_files"]) == (0, [])
    assert "Narrowed to 1 of 2 cases by study=north." in record(run)["remarks"]
    assert [case.id for case in load_dataset(record(run)["dataset"]["sources"])] == ["007"]


def two_labels(first, second):
    return cube(0, label=first) + cube(6, label=second)


def test_relabelling_is_made_at_once_stored_and_remarked_on(tmp_path, bench):
    save(tmp_path / "ref/a.nii", two_labels(1, 4))
    save(tmp_path / "pred/a.nii", two_labels(3, 1))
    folders, run = (tmp_path / "pred", tmp_path / "ref"), tmp_path / "run"
    changes = ("--relabel", "3=1", "--relabel", "1=4")
    done = bench("score", *folders, *changes, "--regions", "labels", "--out", run, "--json")
    assert {row["region"]: row["dice"] for row in done.json["cases"]} == {"1": 1, "4": 1}
    remark = "The predictions were relabelled before scoring: 1 as 4, 3 as 1."
    assert record(run)["remarks"] == done.json["remarks"] == [remark]
    assert record(run)["settings"] == {"relabel": "1=4,3=1"}
    assert np.array_equal(nib.load(run / "predictions/a.nii.gz").dataobj, two_labels(1, 4))


def test_a_label_can_be_dropped_or_outgrow_its_type_and_a_change_in_vain_is_said(tmp_path):
    reference = save(tmp_path / "ref.nii", cube(0).astype(np.uint16) * 300)
    prediction = save(tmp_path / "pred.nii", two_labels(1, 2))
    assert score_folders(prediction, reference, relabel={1: 300, 2: 0}, regions="300")["dice"] == 1
    assert "none of the labels" in score_folders(prediction, reference, relabel="4=3").remarks[-1]


@pytest.mark.parametrize("relabel", ["3", "a=1", "0=1", "1=-1", "1=2,1=3", "1=99999", {1.5: 2}])
def test_bad_relabelling_is_refused(tmp_path, relabel):
    mask = save(tmp_path / "a.nii", cube())
    with pytest.raises(InputError, match="`relabel`"):
        score_folders(mask, mask, relabel=relabel)
