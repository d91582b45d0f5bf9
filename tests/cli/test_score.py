import json
import re
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from lesionbench import load_run
from lesionbench.benchmark.metrics.distances import SurfaceDistances
from lesionbench.benchmark.results.tables.reading import read_scores
from support.cohorts import save, write_cohort
from support.masks import filled, tumours

s = np.s_
CUBE, EMPTY = filled(s[2:5, 2:5, 2:5]), filled()
DIAGONAL = 8 * 3**0.5


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pair(tmp_path, bench):
    def call(prediction, reference, *options, origin=0):
        save(tmp_path / "p.nii.gz", prediction, nib.affines.from_matvec(np.eye(3), [origin, 0, 0]))
        save(tmp_path / "r.nii.gz", reference)
        return bench("score", "p.nii.gz", "r.nii.gz", *options)

    return call


@pytest.fixture
def folders(tmp_path):
    def write(**cases):
        for case, masks in cases.items():
            for side, mask in zip(("pred", "ref"), masks, strict=True):
                if mask is not None:
                    save(tmp_path / side / f"{case}.nii.gz", mask)
        return "pred", "ref"

    return write


def first(outcome):
    assert outcome.code == 0, outcome.err
    return outcome.json["cases"][0]


def mean(outcome, metric):
    return outcome.json["summary"]["regions"]["lesion"]["metrics"][metric]["mean"]


class TestWhereOtherToolsMislead:
    @pytest.mark.parametrize(("convention", "assd"), [("medpy", 0.75), ("isles15", 0.5)])
    def test_assd_is_pooled_or_averaged_and_the_output_says_which(self, pair, convention, assd):
        masks = filled(s[2, 2, 2]), filled(s[2, 2, 2:5]), "--convention", convention
        outcome = pair(*masks, "--json")
        assert (first(outcome)["assd"], outcome.json["convention"]) == (assd, convention)
        assert f"Convention {convention}" in pair(*masks).out

    @pytest.mark.parametrize(
        ("convention", "hd95"), [("medpy", 0), ("monai", 10), ("deepmind", 19)]
    )
    def test_three_hd95s_for_one_pair(self, pair, convention, hd95):
        reference = filled(s[0:10, 2, 2], shape=(32, 8, 8))
        prediction = filled(s[0:10, 2, 2], s[29, 2, 2], shape=(32, 8, 8))
        row = first(pair(prediction, reference, "--convention", convention, "--json"))
        assert (row["hd"], row["hd95"]) == pytest.approx((20, hd95))

    def test_both_empty(self, pair):
        row = first(pair(EMPTY, EMPTY, "--json"))
        assert (row["dice"], row["hd95"], row["status"]) == (1, 0, "both-empty")

    @pytest.mark.parametrize("convention", ["medpy", "monai", "deepmind"])
    def test_a_miss_stays_in_the_mean_at_the_diagonal(self, bench, folders, convention):
        sides = folders(a=(CUBE, CUBE), b=(EMPTY, CUBE))
        outcome = bench("score", *sides, "--convention", convention, "--json")
        assert (outcome.code, mean(outcome, "hd95")) == (0, pytest.approx(DIAGONAL / 2))

    @pytest.mark.parametrize("convention", ["medpy", "monai"])
    def test_a_full_prediction_of_nothing_is_in_the_mean(self, bench, folders, convention):
        sides = folders(a=(CUBE, CUBE), b=(filled(s[:]), EMPTY))
        assert mean(bench("score", *sides, "--convention", convention, "--json"), "dice") == 0.5

    @pytest.mark.parametrize("convention", ["medpy", "isles15"])
    def test_a_label_that_no_mask_has_is_absent(self, bench, folders, convention):
        sides = folders(a=(CUBE, CUBE), b=(CUBE, CUBE))
        command = "score", *sides, "--regions", "1,2", "--convention", convention
        regions = bench(*command, "--json").json["summary"]["regions"]
        assert (regions["1"]["absent"], regions["2"]["absent"]) == (False, True)
        assert not regions["2"]["metrics"]
        assert ["2", "2", *["absent"] * 6] in map(str.split, bench(*command).out.splitlines())

    def test_255_is_lesion_unless_labels_are_named(self, bench, pair, folders, tmp_path):
        assert first(pair(CUBE * 255, CUBE, "--json"))["dice"] == 1
        folders(a=(CUBE * 255, CUBE))
        (tmp_path / "cases.csv").write_text("case,mask\na,ref/a.nii.gz\n")
        spec = 'format = 1\nname = "d"\nmanifest = "cases.csv"\n[labels]\nlesion = 1\n'
        (tmp_path / "dataset.toml").write_text(spec)
        outcome = bench("score", "pred", "dataset.toml")
        assert outcome.code == 1
        assert "a.nii.gz has the label 255" in outcome.err

    def test_one_predicted_lesion_finds_both_that_it_bridges(self, pair):
        masks = filled(s[1:7, 2, 2]), filled(s[1:3, 2, 2], s[5:7, 2, 2])
        text = pair(*masks, "--metrics", "lesion_f1").out
        assert all(part in text for part in ("2 of 2 found", "1 of 1 confirmed", "any overlap"))
        outcome = pair(*masks, "--metrics", "lesion_f1", "--json")
        assert first(outcome)["lesion_f1"] == 1
        assert "26-connected" in outcome.json["scoring"]["lesion_matching"]["lesion_f1"]

    def test_a_moved_origin(self, pair):
        assert first(pair(CUBE, CUBE, "--json", origin=1e-5))["dice"] == 1
        refused = pair(CUBE, CUBE, origin=239)
        assert (refused.code, refused.out) == (2, "")
        for part in ("origin (239, 0, 0)", "origin (0, 0, 0)", "--trust-voxel-grid"):
            assert part in refused.err
        assert first(pair(CUBE, CUBE, "--trust-voxel-grid", "--json", origin=239))["dice"] == 1


@pytest.mark.parametrize("kind", ["folder", "zip", "gztar"])
def test_bad_files_are_named_and_the_rest_are_scored(bench, folders, tmp_path, kind):
    bad = {"nan": CUBE * np.nan, "soft": CUBE * 0.7, "grid": CUBE[1:], "cut": CUBE, "gone": None}
    folders(good=(CUBE, CUBE), spare=(CUBE, None), **{k: (v, CUBE) for k, v in bad.items()})
    cut = tmp_path / "pred/cut.nii.gz"
    cut.write_bytes(cut.read_bytes()[:-12])
    sides = [
        side if kind == "folder" else shutil.make_archive(side, kind, tmp_path, side)
        for side in ("pred", "ref")
    ]
    outcome = bench("score", *sides, "--json", "--csv", "s.csv")
    assert outcome.code == 1
    assert {row["case"]: row["failure"] for row in outcome.json["cases"]} == {
        "good": "", "nan": "not-a-number", "soft": "probabilities", "grid": "wrong-grid",
        "cut": "unreadable", "gone": "no-file",
    }  # fmt: skip
    assert outcome.json["summary"]["statuses"] == {"ok": 1, "missing": 1, "invalid": 4}
    assert mean(outcome, "dice") == pytest.approx(1 / 6)
    inside = sides[0] if kind == "folder" else f"{sides[0]}/pred"
    for part in (f"{inside}/cut.nii.gz is truncated", "nan.nii.gz has NaN", "spare.nii.gz"):
        assert part in outcome.err
    assert read_scores(tmp_path / "s.csv").set_index("case").hd95["gone"] == pytest.approx(DIAGONAL)


@pytest.mark.parametrize("reference", [CUBE * 0.5, CUBE * 4], ids=["fractions", "unknown label"])
def test_a_broken_reference_is_never_scored_or_stored(bench, pair, folders, tmp_path, reference):
    options = "--convention", "brats23", "--json"
    assert pair(CUBE, reference, *options).code == 2
    sides = folders(a=(CUBE, reference), b=(CUBE, CUBE))
    outcome = bench("score", *sides, *options)
    assert (outcome.code, outcome.json["cases"][0]["failure"]) == (1, "broken-reference")
    assert "ref/a.nii.gz" in outcome.err
    assert bench("score", *sides, *options, "--out", "run").code == 2
    assert not [*tmp_path.glob("run"), *tmp_path.glob(".partial*")]


def test_a_run_holds_masks_on_their_cases_grids_and_compares_with_a_manifests(bench, tmp_path):
    manifest = write_cohort(tmp_path / "cohort")
    for mask in (tmp_path / "cohort").glob("*/mask.nii.gz"):
        image = nib.load(mask)
        turned = image.as_reoriented([[1, -1], [2, 1], [0, 1]])
        save(tmp_path / f"pred/{mask.parent.name}.nii", turned.get_fdata() * 0.9, turned.affine)
        save(tmp_path / f"ref/{mask.parent.name}_mask.nii", image.get_fdata(), image.affine)
    for name, references in (("one", manifest), ("two", "ref")):
        assert bench("score", "pred", references, "--threshold", 0.5, "--out", name).code == 0
    one, two = load_run("one"), load_run("two")
    assert one.record.dataset.fingerprint == two.record.dataset.fingerprint
    assert (one.record.method.source, one.record.scoring["threshold"]) == ("masks", 0.5)
    assert list(one.scores.dice) == [1] * 6
    kept, reference = map(nib.load, ("one/predictions/a0.nii.gz", "cohort/a0/mask.nii.gz"))
    np.testing.assert_array_equal(kept.dataobj, reference.dataobj)
    np.testing.assert_array_equal(kept.affine, reference.affine)
    assert bench("compare", "one", "two", "--json").json["pairs"][0]["mean_difference"] == 0


def test_out_replaces_only_an_earlier_run_of_masks(bench, folders, tmp_path):
    sides = folders(a=(CUBE, CUBE), b=(CUBE, CUBE))
    assert bench("score", *sides, "--out", "run").code == 0
    (tmp_path / "run/notes.txt").write_text("mine")
    (tmp_path / "pred/b.nii.gz").unlink()
    assert bench("score", *sides, "--out", "run").code == 1
    kept = {path.name for path in (tmp_path / "run").rglob("*")}
    assert kept == {"run.json", "scores.csv", "predictions", "a.nii.gz", "notes.txt", ".lock"}
    assert "is an input" in bench("score", "run/predictions", "ref", "--out", "run").err
    assert "is not a run" in bench("score", *sides, "--out", "ref").err
    record = tmp_path / "run/run.json"
    record.write_text(record.read_text().replace('"masks"', '"built-in"'))
    assert bench("score", *sides, "--out", "run").code == 2
    assert json.loads(record.read_text())["method"]["source"] == "built-in"


def test_verify_reports_the_largest_difference_and_can_fail(pair, monkeypatch):
    options = "--verify", "--regions", "brats", "--json"
    checked = pair(*tumours(0), *options).json["verification"]
    assert (checked["n_values"], checked["agrees"]) == (18, True)
    other = pair(*tumours(0), *options, "--convention", "monai").json["verification"]
    assert other["agrees"]
    assert "hd95" not in other["metrics"]
    monkeypatch.setattr(SurfaceDistances, "hd", lambda self: 0.25)
    outcome = pair(CUBE, CUBE, "--verify")
    assert outcome.code == 1
    assert "DISAGREES" in outcome.out
    assert "0.25 (hd of r" in outcome.out


def test_lesions_are_printed_and_saved(pair, tmp_path):
    outcome = pair(CUBE, CUBE + filled(s[7, 7, 7]), "--lesions", "--lesions-csv", "l.csv")
    assert "missed" in outcome.out
    lines = (tmp_path / "l.csv").read_text().splitlines()
    assert lines[2] == "r,lesion,2,missed,1,0.001,0.0,7.0,7.0,7.0"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("perd ref", "Did you mean pred"),
        ("pred/a.nii.gz ref", "is one mask"),
        ("pred ref/a.nii.gz", "is one mask"),
        ("pred/a.nii.gz ref/b.nii.gz", "does not exist"),
        ("pred ref --jobs 0", "--jobs"),
        ("pred ref --csv ref/a.nii.gz", "ending in .csv"),
        ("pred ref --csv ref/manifest.csv", "is an input"),
        ("pred ref --resample --trust-voxel-grid", "Give one"),
        ("pred ref --verify --metrics lesion_f1", "MedPy has none"),
    ],
)
def test_bad_usage(bench, folders, arguments, cause):
    folders(a=(CUBE, CUBE))
    outcome = bench("score", *arguments.split())
    assert outcome.code == 2
    assert cause in outcome.err


def test_predictions_that_match_nothing_get_a_hint(bench, folders):
    outcome = bench("score", *folders(a=(None, CUBE), x=(CUBE, None)))
    assert outcome.code == 1
    assert "name each mask after its case: a" in outcome.err


def test_one_pair_loads_no_heavy_library(pair):
    pair(*tumours(0))
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from lesionbench.cli.main import main; main()"
    )
    command = [sys.executable, "-c", code, "score", "p.nii.gz", "r.nii.gz"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())
    assert "numpy" in loaded
    assert not loaded & {"torch", "seaborn", "pandas", "scipy", "numba", "nibabel", "medpy"}


def test_brats_regions_on_older_labels_say_what_to_give_instead(bench, pair, folders):
    older = filled(s[1:7, 1:7, 1:7]).astype(np.uint8) * 2
    older[CUBE > 0] = 4
    outcome = bench("score", *folders(a=(older, older), b=(older, older)), "--regions", "brats")
    (advice,) = re.findall(r"label 4.*give --regions (\S+)\.", outcome.out + outcome.err)
    cases = pair(older, older, "--regions", advice, "--json").json["cases"]
    assert {row["region"]: (row["reference_ml"], row["message"]) for row in cases} == {
        "WT": (pytest.approx(0.216), ""),
        "TC": (pytest.approx(0.027), ""),
        "ET": (pytest.approx(0.027), ""),
    }


@pytest.mark.parametrize(("steps", "words"), [(1, "by 1 voxel."), (2, "by 2 voxels.")])
def test_the_dilation_is_stated(pair, steps, words):
    assert words in pair(CUBE, CUBE, "--lesions", "--lesion-dilation", steps).out
