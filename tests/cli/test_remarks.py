"""A caveat stays with its scores, and advice that is followed gives the right result."""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lesionbench
from lesionbench import InputError, load_dataset, load_run
from lesionbench.benchmark.metrics.catalog import METRICS, Metric
from lesionbench.benchmark.results.remarks import case_remarks
from lesionbench.benchmark.runs.store import RunFolder
from lesionbench.errors import in_python_terms
from lesionbench.storage.tables import read_table
from support.cohorts import save, write_cohort

pytestmark = pytest.mark.usefixtures("in_scratch")


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def slabs(*labels):
    mask = np.zeros((16, 16, 16), np.uint8)
    for index, label in enumerate(labels):
        mask[4:8, 4:8, 2 * index : 2 * index + 2] = label
    return mask


def write(prediction, reference, case="c1"):
    save(Path(f"pred/{case}.nii.gz"), prediction)
    save(Path(f"ref/{case}.nii.gz"), reference)
    return "pred", "ref"


@pytest.mark.parametrize(
    "saving", [("--out", "kept"), ("--csv", "kept"), ("--lesions-csv", "kept")]
)
def test_scores_that_are_known_to_be_wrong_are_not_saved(bench, saving):
    folders = write(slabs(1, 2, 3, 0), slabs(1, 2, 3, 4))
    refused = bench("score", *folders, "--regions", "brats", *saving)
    assert (refused.code, Path("kept").exists()) == (2, False)
    assert "these scores are wrong" in refused.err

    older, newer = re.findall(r"WT=\S+\d", refused.err)
    for regions, enhancing in ((older, 0), (newer, 1)):
        followed = bench("score", *folders, "--regions", regions, *saving, "--json").json
        dice = {row["region"]: row["dice"] for row in followed["cases"]}
        assert (dice["ET"], followed["remarks"]) == (enhancing, [])


def test_a_run_whose_scores_would_be_wrong_is_refused_before_training(bench):
    cohort = load_dataset(write_cohort(Path("set")))
    for case in cohort.cases:
        save(case.masks[0], case.read_mask().data * 4, case.grid().affine)
    spec = Path("set/dataset.toml")
    spec.write_text("format = 1\n[regions]\nWT = [1, 2, 3]\nTC = [1, 3]\nET = [3]\n")
    refused = bench("run", "--method", "threshold", "--dataset", spec, "--out", "run")
    assert (refused.code, Path("run").exists()) == (2, False)
    regions = re.findall(r"[A-Z]{2} = \[.*?\]", refused.err)[:3]
    spec.write_text("\n".join(["format = 1", "[regions]", *regions]))
    assert bench("data", "check", spec).code == 0


def test_childrens_labels_of_2024_get_their_own_advice(bench):
    folders = write(slabs(2, 2, 4), slabs(1, 2, 4), "BraTS-PED-00001-000")
    refused = bench("score", *folders, "--regions", "brats", "--out", "kept")
    regions = re.search(r"--regions (WT=\S+\d)", refused.err)[1]
    cases = bench("score", *folders, "--regions", regions, "--json").json["cases"]
    assert {row["region"]: row["dice"] for row in cases} == {"WT": 1, "TC": 1, "ET": 0}


@pytest.mark.parametrize(
    ("options", "is_said"),
    [("medpy", True), ("brats24", False), ("brats26", False), ("brats26 --regions brats", True)],
)
def test_the_change_of_childrens_labels_is_told_where_it_matters(bench, options, is_said):
    folders = write(slabs(1, 2, 3), slabs(1, 2, 3), "BraTS-PED-00001-000")
    done = bench("score", *folders, "--metrics", "dice", "--json", "--convention", *options.split())
    assert any("BraTS-PED changed" in remark for remark in done.json["remarks"]) == is_said


def test_a_cavity_after_treatment_is_no_older_label(bench):
    folders = write(slabs(1, 2, 3), slabs(1, 2, 3, 4), "BraTS-GLI-02063-100")
    assert bench("score", *folders, "--regions", "brats", "--out", "kept").code == 0


def test_merged_labels_are_remarked_on_in_the_run(bench):
    save(Path("set/imagesTr/c1_0000.nii.gz"), slabs(5, 9, 7))
    save(Path("set/labelsTr/c1.nii.gz"), slabs(1, 2))
    save(Path("pred/c1.nii.gz"), slabs(2, 1))
    labels = {"background": 0, "core": 1, "penumbra": 2}
    about = {"channel_names": {"0": "dwi"}, "labels": labels, "file_ending": ".nii.gz"}
    Path("set/dataset.json").write_text(json.dumps(about))

    merged = bench("score", "pred", "set", "--out", "run", "--csv", "bare.csv", "--json")
    remark = merged.json["remarks"][-1]
    assert "core (1), penumbra (2) were merged" in remark
    assert "--regions labels" in remark
    assert remark in merged.err
    assert load_run("run").record.remarks == merged.json["remarks"]
    row = read_table(Path("bare.csv")).rows[0]
    assert [row["remarks"], row["message"]] == merged.json["remarks"]

    apart = bench("score", "pred", "set", "--regions", "labels", "--json").json
    assert [row["dice"] for row in apart["cases"]] == [0, 0]
    assert remark not in apart["remarks"]


def test_unnamed_labels_that_are_merged_are_remarked_on_and_one_label_is_not():
    assert "several labels" in lesionbench.score(slabs(2, 1), slabs(1, 2), spacing=1).remarks[0]
    assert lesionbench.score(slabs(1), slabs(255), spacing=1).remarks == []


def test_a_table_of_an_interactive_runs_masks_keeps_its_track(bench):
    bench("score", *write(slabs(1), slabs(1)), "--out", "clicked")
    record = load_run("clicked").record
    record.method.track = "interactive"
    RunFolder(Path("clicked")).write_record(record)
    bench("score", "clicked/predictions", "ref", "--csv", "clicked.csv")
    bench("score", "pred", "ref", "--csv", "automatic.csv")
    assert "tracks differ" in bench("compare", "clicked.csv", "automatic.csv").err


def test_remarks_are_gathered_over_cases_without_the_paths_of_released_runs():
    moved = "/home/me/my masks/{}.nii.gz was resampled onto its reference's grid."
    messages = [("a", moved.format("a")), ("b", moved.format("b") + " It is odd."), ("c", "")]
    assert case_remarks(messages) == [
        "In 2 of 3 cases (a, b): The prediction was resampled onto its reference's grid.",
        "In 1 of 3 cases (b): It is odd.",
    ]


def test_a_warning_of_wrong_scores_is_never_among_those_cut_off():
    messages = [(f"{n}{twin}", f"Remark {n}.") for n in range(20) for twin in "ab"]
    remarks = case_remarks([*messages, ("z", "So these scores are wrong.")])
    assert "wrong" in remarks[0]
    assert remarks[-1].startswith("9 more")


def test_a_new_metric_is_measured_by_its_own_record(monkeypatch):
    def recall(pair):
        counts = pair.matching(pair.convention.counting).counts
        return counts["found_lesions"] / counts["reference_lesions"]

    metric = Metric("lesion_share", "", "", recall)
    monkeypatch.setitem(METRICS, metric.name, replace(metric, lesion_rule="counting"))
    scores = lesionbench.score(slabs(1), slabs(1, 0, 1), metrics=metric.name, spacing=1)
    assert (scores[metric.name], scores["reference_lesions"]) == (0.5, 2)


class TestAdviceInPython:
    def test_an_error_names_the_keyword(self):
        with pytest.raises(InputError, match=r"^`tolerance_mm` is -1"):
            lesionbench.score(slabs(1), slabs(1), tolerance_mm=-1)

    def test_a_failed_row_and_a_remark_name_it_too(self):
        write(slabs(1, 2)[2:], slabs(1, 2), "cropped")
        folders = write(slabs(1, 2), slabs(1, 2))
        scores = lesionbench.score_folders(*folders)
        assert "resample=True" in scores.rows[1].message
        assert "regions='labels'" in scores.remarks[0]
        assert not lesionbench.score_folders(*folders, resample=True, regions="labels").failed

    @pytest.mark.parametrize(
        ("message", "translated"),
        [
            ("Give --regions WT=1+2,ET=4.", "Give regions='WT=1+2,ET=4'."),
            ("Add --set patience=0.", "Add settings={'patience': '0'}."),
            ("Run `bench data split --out x` on a/b--out.nii.", None),
        ],
    )
    def test_values_are_quoted_and_commands_and_paths_stay(self, message, translated):
        assert in_python_terms(message) == (translated or message)

    def test_a_public_function_can_be_sent_to_a_process_pool(self):
        assert pickle.loads(pickle.dumps(lesionbench.score)) is lesionbench.score
