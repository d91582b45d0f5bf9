import json
import re
import shutil

import nibabel as nib
import numpy as np
import pytest

from lesionbench.benchmark.runner.preflight import check_inputs
from lesionbench.datasets.fingerprint import dataset_fingerprint
from lesionbench.datasets.loading import load_dataset
from lesionbench.datasets.splits.making import make_split
from lesionbench.errors import InputError
from support.cohorts import save
from support.trees import labelled, noise, write_rows

IDS = ("007", "NA", "1e3", "<b>/x", "=e", "f", "g", "h")


@pytest.fixture
def folder(tmp_path):
    rows = [(case, case, "ab"[n % 2], 10 * (n + 1)) for n, case in enumerate(IDS)]
    return write_rows(tmp_path / "cohort", rows, ("t1", "flair")).parent


def test_a_sound_cohort_is_summarised_by_study(bench, folder):
    outcome = bench("data", "check", folder, "--json")
    assert (outcome.code, outcome.json["problems"]) == (0, [])
    assert outcome.json["dataset_fingerprint"] == dataset_fingerprint(load_dataset(folder))
    first = outcome.json["cases"][0]
    assert (first["case"], first["mask"]) == ("007", str(folder / "0_mask.nii"))
    assert first["images"]["t1"] == str(folder / "0_t1.nii")
    assert re.search(r"a +4 +4 +0\.04 +0\.01 +0\.07 +t1, flair", bench("data", "check", folder).out)


def test_every_problem_is_listed_at_once_and_on_the_page(bench, folder, tmp_path):
    (folder / "dataset.toml").write_text("labels = {lesion = 1}")
    (folder / "0_t1.nii").unlink()
    (folder / "0_mask.nii").unlink()
    save(folder / "1_mask.nii", labelled(1), np.diag([2.0, 2, 2, 1]))
    save(folder / "2_mask.nii", labelled(1, 5))
    save(folder / "3_mask.nii", labelled())
    save(folder / "4_flair.nii", noise("coarse", (3, 4, 4)), np.diag([2.0, 2, 2, 1]))
    shutil.copy(folder / "5_flair.nii", folder / "6_flair.nii")
    (folder / "7_t1.nii").write_bytes(b"not a volume")
    page = tmp_path / "report.html"
    outcome = bench("data", "check", folder, "--modalities", "t1", "--json", "--report", page)
    assert outcome.code == 1
    assert sorted((p["kind"], p["severity"], *p["cases"]) for p in outcome.json["problems"]) == [
        ("different-grid", "error", "NA"),
        ("different-grid", "error", "NA"),
        ("different-grid", "warning", "=e"),
        ("duplicate-scan", "error", "f", "g"),
        ("empty-mask", "warning", "<b>/x"),
        ("missing-file", "error", "007"),
        ("missing-file", "error", "007"),
        ("unexpected-label", "error", "1e3"),
        ("unreadable", "error", "h"),
    ]
    html = page.read_text()
    assert html.count("data:image/webp") == len(IDS)
    assert "&lt;b&gt;/x" in html
    assert "<b>/x" not in html


def test_warnings_alone_exit_0(bench, folder):
    save(folder / "3_mask.nii", labelled())
    outcome = bench("data", "check", folder)
    assert (outcome.code, outcome.out.splitlines()[-1]) == (0, "Found 1 warning.")


def test_split_saves_the_folds_of_its_options(bench, folder, tmp_path):
    out = tmp_path / "split.json"
    options = ("--split", "kfold", "--folds", 2, "--seed", 4, "--out", out, "--json")
    assert bench("data", "split", folder, *options).json == {
        **json.loads(out.read_text()),
        "remarks": [],
    }
    dataset = load_dataset(folder)
    assert make_split(dataset, out) == make_split(dataset, "kfold", folds=2, seed=4)


def test_a_missing_file_stops_a_split_with_one_line(bench, folder):
    (folder / "2_t1.nii").rename(folder / "2_t1.nii.gz")
    outcome = bench("data", "split", folder)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert f"Did you mean {folder / '2_t1.nii.gz'}" in outcome.err


def test_export_round_trip(bench, folder, tmp_path):
    (folder / "dataset.toml").write_text(
        "labels = {rim = 1, core = 4}\nregions = {whole = [1, 4], core = [4]}\nignore = [2]"
    )
    save(folder / "0_mask.nii", labelled(1, 4, 2))
    save(folder / "0_flair.nii", noise("coarse", (3, 4, 4)), np.diag([2.0, 2, 2, 1]))
    out = tmp_path / "Dataset501_Mine"
    assert bench("data", "export", folder, "--format", "nnunet", "--out", out).code == 0

    description = json.loads((out / "dataset.json").read_text())
    assert description["channel_names"] == {"0": "t1", "1": "flair"}
    assert list(description["labels"].values()) == [0, 1, 2, 3, 4, 5]
    assert (description["labels"]["ignore"], description["numTraining"]) == (5, len(IDS))
    assert np.array_equal(nib.load(out / "labelsTr/007.nii.gz").dataobj, labelled(1, 4, 5))
    assert nib.load(out / "imagesTr/007_0001.nii.gz").shape == labelled().shape

    dataset = load_dataset(folder)
    assert make_split(dataset, out / "splits_final.json").fingerprint == (
        make_split(dataset).fingerprint
    )
    assert make_split(load_dataset(out)).folds == make_split(dataset).folds

    predictions = shutil.copytree(out / "labelsTr", tmp_path / "validation")
    save(predictions / "007.nii.gz", labelled(1, 4, 1))
    scored = bench("score", predictions, folder, "--json").json["cases"]
    assert {(row["case"], row["dice"]) for row in scored} == {(case, 1) for case in IDS}


def test_export_never_replaces_a_folder(bench, folder):
    before = sorted(folder.iterdir())
    outcome = bench("data", "export", folder, "--out", folder)
    assert (outcome.code, sorted(folder.iterdir())) == (2, before)


def test_the_report_sets_the_cohorts_credit_apart(bench, folder, tmp_path):
    (folder / "dataset.toml").write_text('citation = "Ours, 2026"\nlicence = "CC0"\n')
    assert bench("data", "check", folder, "--report", tmp_path / "r.html").code == 0
    assert "Ours, 2026 · CC0 · Made with lesionbench." in (tmp_path / "r.html").read_text()


def kinds(outcome):
    return [(problem["kind"], problem["severity"]) for problem in outcome.json["problems"]]


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_blank_input_is_an_error_until_it_is_left_out(bench, folder, value):
    for case in "01":
        save(folder / f"{case}_flair.nii", np.full(labelled().shape, value, "f4"))
    assert kinds(bench("data", "check", folder, "--json")) == [("blank-image", "error")] * 2
    assert bench("data", "check", folder, "--modalities", "t1").code == 0


def test_a_scan_given_as_the_reference_is_an_error(bench, folder):
    save(folder / "0_mask.nii", noise("scan").astype(np.uint8))
    assert kinds(bench("data", "check", folder, "--json")) == [("unscorable", "error")]


def test_no_shared_modality_is_an_error(bench, folder):
    manifest = folder / "manifest.csv"
    manifest.write_text(manifest.read_text().replace("0_t1.nii", "").replace("1_flair.nii", ""))
    assert kinds(bench("data", "check", folder, "--json")) == [("no-modality", "error")]


@pytest.mark.parametrize("name", ["0_mask.nii", "0_t1.nii"])
def test_a_qform_that_contradicts_the_sform_is_named(bench, folder, name):
    image = nib.Nifti1Image(np.asarray(nib.load(folder / name).dataobj).copy(), np.eye(4))
    image.set_qform(np.diag([-1.0, 1, 1, 1]), code=1)
    image.set_sform(np.eye(4), code=1)
    nib.save(image, folder / name)
    (problem,) = bench("data", "check", folder, "--json").json["problems"]
    assert problem["kind"] == "header-conflict"
    assert re.match(f"{re.escape(str(folder / name))} has .*qform", problem["message"])


@pytest.mark.parametrize(
    ("data", "origin"),
    [(labelled(1), 239), (labelled(1), 2), (np.ones((2, 2, 2), np.uint8), 2)],
    ids=["far", "shifted", "cropped"],
)
def test_a_run_refuses_a_mask_that_is_not_on_its_scan(bench, folder, tmp_path, data, origin):
    save(folder / "0_mask.nii", data, nib.affines.from_matvec(np.eye(3), [0, origin, 0]))
    out = tmp_path / "run"
    outcome = bench("run", "--method", "threshold", "--dataset", folder, "--out", out)
    assert (outcome.code, out.exists()) == (2, False)
    assert re.search("Case 007: .* another grid .* save the mask with the image's", outcome.err)
    save(folder / "0_mask.nii", labelled(1))
    check_inputs(load_dataset(folder))


def test_a_run_takes_scans_that_only_need_resampling(folder):
    for modality in ("t1", "flair"):
        save(folder / f"0_{modality}.nii", noise(modality, (3, 4, 4)), np.diag([2.0, 2, 2, 1]))
    check_inputs(load_dataset(folder))
    save(folder / "0_t1.nii", np.ones(labelled().shape, "f4"))
    with pytest.raises(InputError, match=r"0_t1\.nii is blank"):
        check_inputs(load_dataset(folder, modalities=["t1"]))


@pytest.mark.parametrize(
    "name", ["ms-three-studies", "stroke-isles22", "stroke-arc", "glioma-brats2015"]
)
def test_real_cohorts_may_run(real_data, name):
    dataset = load_dataset(real_data / name)
    check_inputs(dataset)
    assert str(real_data) not in " ".join(dataset.notes)
