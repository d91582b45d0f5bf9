import numpy as np
import pytest

from lesionbench import Prediction, ensemble, evaluate, load_run, run, score_folders
from lesionbench.datasets.images.volume_io import read_mask
from support.cohorts import save, write_cohort
from support.methods import Bright

pytestmark = pytest.mark.usefixtures("no_figures")


class Soft(Bright):
    def predict(self, scan, context):
        level = self.cut_off + context.settings["offset"]
        lesion = np.clip(0.5 + (scan.image("t1") - level) / 40, 0, 1)
        return Prediction(super().predict(scan, context).labels, {1: lesion})


@pytest.fixture
def parent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lesionbench.api.ensemble.draw_figures", lambda run, dataset: None)
    manifest = write_cohort(tmp_path / "data")

    def make(name, split=None, keep=False, **settings):
        options = {"name": name, "out": name, "metrics": "dice", "progress": False}
        return run(Soft, manifest, split, settings=settings, keep_probabilities=keep, **options)

    return make


def mask(folder, case="a0"):
    return read_mask(load_run(folder).path / "predictions" / f"{case}.nii.gz").data


def test_a_vote_is_an_ordinary_run_that_names_its_parents(bench, parent):
    first = parent("a", offset=-22.0)
    parent("b", offset=-25.0, crash_on="b1")
    parent("c", offset=28.0)
    outcome = bench("ensemble", "a", "b", "c", "--out", "vote", "--json")
    assert outcome.code == 0
    assert np.array_equal(mask("vote"), mask("a"))
    assert np.array_equal(mask("vote", "b1"), mask("c", "b1"))
    assert any("'b' failed on 1 case (b1)" in remark for remark in outcome.json["remarks"])
    made = load_run("vote")
    assert [each["name"] for each in made.record.method.details["parents"]] == ["a", "b", "c"]
    assert made.record.split == first.record.split
    assert made.scores["fold"].tolist() == first.scores["fold"].tolist()
    assert made.scores["dice"][0] == first.scores["dice"][0]
    assert bench("compare", "vote", "a").code == 0


def test_the_mean_needs_probabilities_and_averages_them(bench, parent):
    parent("a", keep=True, offset=-30.0)
    parent("b", offset=-16.0)
    assert "--keep-probabilities" in bench("ensemble", "a", "b", "--by", "mean", "--out", "m").err
    parent("b", keep=True, offset=-16.0)
    parent("between", offset=-23.0)
    assert bench("ensemble", "a", "b", "--by", "mean", "--out", "m").code == 0
    assert (mask("m") != mask("between")).sum() < 0.05 * (mask("b") != mask("between")).sum()


def test_a_case_that_every_parent_failed_stays_failed(bench, parent):
    parent("a", crash_on="b1")
    assert bench("ensemble", "a", "--drop-below-mm3", 10, "--out", "clean").code == 1
    assert load_run("clean").scores.set_index("case")["status"]["b1"] == "missing"


def test_what_cannot_be_combined_is_refused(bench, parent, tmp_path):
    parent("a"), parent("b"), parent("other", "kfold")
    (tmp_path / "b" / "predictions" / "a1.nii.gz").unlink()
    for arguments, reason in {
        ("other",): "folds differ",
        ("a",): "given twice",
        (): "nothing to be combined",
        ("b",): "lost the masks of a1",
        ("b", "--by", "median"): "median",
        ("--drop-below-mm3", "nan"): "finite",
    }.items():
        outcome = bench("ensemble", "a", *arguments, "--out", "new")
        assert (outcome.code, reason in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "new").exists()


def test_ready_made_masks_in_any_spelling_lose_their_small_lesions(bench, parent, tmp_path):
    data, affine = np.zeros((12, 12, 12), np.uint8), np.diag([0.9, 1.0, 2.0, 1.0])
    data[1, 1, 1:6] = data[8, 8, 1:5] = 1
    for folder, label in {"references": 1, "x": 1, "y": 255}.items():
        save(tmp_path / folder / "a0.nii.gz", data * label, affine)
    for name in "xy":
        score_folders(name, "references", out=f"run-{name}", progress=False)
    (tmp_path / "references").rename("moved")
    command = ("ensemble", "run-x", "run-y", "--drop-below-mm3", 9, "--out", "both")
    assert "--dataset" in bench(*command).err
    assert bench(*command, "--dataset", "moved").code == 0
    assert mask("both").sum() == mask("both")[1].sum() == 5
    assert load_run("both").record.split is None


def test_a_mean_is_scored_by_its_probabilities(parent, tmp_path):
    choices = {"metrics": "brier", "out": "a", "progress": False}
    soft = run(Soft, tmp_path / "data/manifest.csv", **choices)
    mean = ensemble(soft, by="mean", drop_below_mm3=1, out="mean", progress=False)
    assert mean.scores["brier"].tolist() == pytest.approx(soft.scores["brier"].tolist(), abs=1e-5)


def test_an_evaluated_model_is_compared_with_a_trained_one_but_not_combined(bench, parent):
    def bright(scan):
        return scan.image("t1") > 130

    parent("a")
    evaluate(bright, "data/manifest.csv", out="given", metrics="dice", progress=False)
    compared = bench("compare", "a", "given")
    assert (compared.code, "Pretrained" in compared.out) == (0, True)
    assert "folds differ" in bench("ensemble", "a", "given", "--out", "both").err
