"""Files as format 1 stored them, on `write_cohort`'s phantoms. They must open in every release."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import lesionbench
from support.cohorts import save, write_cohort

STORED = Path(__file__).parent / "format-1"


@pytest.mark.parametrize(
    ("name", "fold", "case"), [("threshold", "a", "a0"), ("unet-3d", None, "b0")]
)
def test_a_stored_run_opens_and_its_model_still_gives_its_score(bench, tmp_path, name, fold, case):
    write_cohort(tmp_path)
    stored = lesionbench.load_run(STORED / name).scores.set_index("case")["dice"][case]
    image, mask = tmp_path / case / "t1.nii.gz", tmp_path / "predicted.nii.gz"
    chosen = ("--fold", fold) if fold else ()
    assert bench("predict", STORED / name, image, *chosen, "--out", mask).code == 0
    dice = lesionbench.score(mask, tmp_path / case / "mask.nii.gz")["dice"]
    assert dice == pytest.approx(stored, abs=0.02)
    assert dice > 0.8


def test_a_stored_split_still_fits_its_cohort(tmp_path):
    cohort = lesionbench.load_dataset(write_cohort(tmp_path))
    split = lesionbench.make_split(cohort, STORED / "threshold/split.json")
    assert [fold.test for fold in split.folds] == [("a0", "a1", "a2"), ("b0", "b1", "b2")]


def test_a_stored_spec_still_means_the_same(tmp_path):
    write_cohort(tmp_path)
    shutil.copy(STORED / "spec/dataset.toml", tmp_path)
    cohort = lesionbench.load_dataset(tmp_path)
    assert (cohort.name, cohort.modalities, len(cohort.cases)) == ("phantoms", ("t1",), 6)
    assert (cohort.labels, cohort.ignore) == ({"core": 1, "rim": 2}, (3,))
    assert cohort.regions == {"whole": (1, 2), "core": (1,)}
    assert (cohort.convention, cohort.synthetic) == ("isles22", True)
    assert (cohort.licence, cohort.citation) == ("CC0", "Phantoms, 2026")


def test_a_stored_baseline_and_policy_still_give_their_verdict(bench, tmp_path):
    manifest = write_cohort(tmp_path / "cohort")
    for case in lesionbench.load_dataset(manifest).cases:
        mask = case.read_mask()
        save(tmp_path / "moved" / f"{case.id}.nii", np.roll(mask.data, 1, axis=0), mask.affine)
    lesionbench.score_folders(tmp_path / "moved", manifest, out=tmp_path / "new")
    stored = ("--against", STORED / "gate/baseline", "--policy", STORED / "gate/gate.toml")
    outcome = bench("gate", tmp_path / "new", *stored, "--json")
    assert outcome.code == 1
    fields = ("rule", "verdict", "mean_difference", "alpha", "margin")
    assert [tuple(rule[field] for field in fields) for rule in outcome.json["rules"]] == [
        ("complete", "pass", None, None, None),
        ("overall", "fail", pytest.approx(-11 / 45), 0.02, 0.05),
        ("overall", "pass", 2, 0.02, 3),
        ("missed", "pass", None, 0.02, None),
    ]
