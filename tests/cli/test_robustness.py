import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats

import lesionbench
from lesionbench import Prediction, load_run, run
from lesionbench.api.robustness import robustness
from support.cohorts import write_cohort
from support.containers import COPY_MASK, busybox_archive, needs_podman, write_mirror_cohort
from support.methods import Bright

pytestmark = pytest.mark.usefixtures("no_figures")


class Smooth(Bright):
    """Keeps only those bright voxels that lie in a cube of them."""

    def predict(self, scan, context):
        bright = super().predict(scan, context).labels
        return Prediction(ndimage.binary_opening(bright, np.ones((2, 2, 2))))


@pytest.fixture
def trained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manifest = write_cohort(tmp_path / "data", modalities=("t1", "flair"))
    return lambda method, out: run(method, manifest, out=out, metrics="dice,hd95", progress=False)


@pytest.fixture
def shifted(trained, monkeypatch):
    monkeypatch.setattr("lesionbench.api.robustness.write_robustness_figures", lambda *_: None)

    def make(method, name, shifts="noise", **options):
        stored = trained(method, f"{name}-run")
        return robustness(stored, shifts=shifts, out=name, method=method, progress=False, **options)

    return make


def test_the_command_leaves_drops_figures_and_a_section_on_the_page(bench, trained, monkeypatch):
    monkeypatch.setenv("LESIONBENCH_CACHE", str(Path("cache").absolute()))
    trained("threshold", "run")
    prepared = sorted(Path("cache/prepared").iterdir())
    outcome = bench("robustness", "run", "--shifts", "Missing_Modality, noise", "--json")
    assert (outcome.code, outcome.json["format"], len(outcome.json["drops"])) == (0, 1, 10)
    assert sorted(Path("cache/prepared").iterdir()) == prepared
    folder = Path("run/robustness")
    assert {path.name for path in folder.glob("figures/*.png")} == {
        "drops.png", "noise.png", "missing-modality.png",
    }  # fmt: skip
    assert not (folder / ".scratch").exists()
    assert "20%" in bench("robustness", "run", "--shifts", "noise").out
    assert bench("leaderboard", "run", "--out", "site", "--no-images").code == 0
    (page,) = Path("site/entries").glob("*.html")
    assert "On degraded scans" in page.read_text()
    assert Path("site/figures/robustness/threshold.png").is_file()


def test_the_drop_is_paired_and_a_loss_is_positive(shifted):
    drops = shifted(Bright, "r").to_frame().set_index(["metric", "strength"])
    clean, noisy = (load_run(path).scores for path in ("r-run", "r/runs/noise-20"))
    expected = stats.ttest_rel(clean["dice"], noisy["dice"]).confidence_interval()
    assert drops.loc["dice", 20][["ci_low", "ci_high"]].tolist() == pytest.approx(expected)
    assert drops.loc["hd95", 20]["drop"] == pytest.approx((noisy["hd95"] - clean["hd95"]).mean())
    assert drops.loc["hd95", 20]["drop"] > 0


def test_references_turn_and_only_a_used_modality_is_missed(shifted):
    drops = shifted(Bright, "r", "rotation,missing-modality").to_frame().query("metric == 'dice'")
    assert drops["shifted"][:3].min() > 0.8
    assert drops.set_index("modality")["drop"][["t1", "flair"]].tolist() == pytest.approx(
        [1, 0], abs=0.01
    )
    fingerprints = {load_run(p).record.dataset.fingerprint for p in ("r-run", "r/runs/rotation-20")}
    assert len(fingerprints) == 2


def test_each_model_sees_only_its_own_test_scans_and_work_resumes(shifted, trained, tmp_path):
    log = tmp_path / "seen.txt"

    class Watched(Bright):
        def predict(self, scan, context):
            with Path("seen.txt").open("a") as file:
                print(scan.study, self.cut_off, file=file)
            return super().predict(scan, context)

    trained(Watched, "r-run")
    pairs = set(log.read_text().splitlines())
    first = shifted(Watched, "r")
    assert set(log.read_text().splitlines()) == pairs
    assert len({line.split()[1] for line in pairs}) == 2
    log.unlink()
    Path("r/runs/noise-10/predictions/b1.nii.gz").unlink()
    assert shifted(Watched, "r").drops == first.drops
    assert len(log.read_text().splitlines()) == 1


def test_a_crash_under_a_shift_is_scored_as_the_worst(shifted):
    class Fussy(Bright):
        def predict(self, scan, context):
            assert scan.image("t1").max() < 200
            return super().predict(scan, context)

    report = shifted(Fussy, "r", "contrast")
    assert report.drops[-2].n_failed > 0
    assert report.drops[-2].drop >= report.drops[-2].n_failed / 6 - 0.01
    assert any("Under contrast, 2, the model failed" in remark for remark in report.remarks)


def test_mistakes_are_refused_before_any_work(bench, shifted, trained, tmp_path):
    shifted(Bright, "other")
    trained("threshold", "run")

    def refusal(*arguments):
        outcome = bench("robustness", "run", *arguments)
        assert outcome.code == 2
        assert not Path("run/robustness").exists()
        return outcome.err

    assert "'noise'" in refusal("--shifts", "nois")
    assert "other files" in refusal("--out", "data")
    assert "other files" in refusal("--out", "other-run")
    assert "another run" in refusal("--out", "other")
    Path("run/models/a").rename("aside")
    assert "no model for fold a" in refusal()
    Path("aside").rename("run/models/a")
    shutil.copy("data/a1/t1.nii.gz", "data/a0/t1.nii.gz")
    assert "have changed" in refusal()


def test_the_gate_catches_a_model_that_is_only_more_fragile(bench, shifted):
    sturdy, fragile = shifted(Smooth, "sturdy"), shifted(Bright, "fragile")
    assert bench("gate", "fragile-run", "--against", "sturdy-run").code == 0
    outcome = bench("gate", "fragile", "--against", "sturdy")
    assert outcome.code == 1
    assert outcome.out.splitlines()[2].split()[:2] == ["noise", "fail"]
    assert lesionbench.gate(sturdy, against=fragile).verdict != "fail"
    assert lesionbench.gate(fragile, against=fragile).verdict == "pass"
    Path("gate.toml").write_text("[rules]\nshifts = false\n")
    assert bench("gate", "fragile", "--against", "sturdy", "--policy", "gate.toml").code == 0


def test_the_gate_refuses_folders_that_do_not_match(bench, shifted):
    shifted(Bright, "a"), shifted(Bright, "seed", seed=1), shifted(Bright, "other", "contrast")
    for candidate, reason in {"a-run": "only with", "seed": "--seed", "other": "--shifts"}.items():
        outcome = bench("gate", candidate, "--against", "a")
        assert (outcome.code, reason in outcome.err) == (2, True), outcome.err
    record = Path("a/robustness.json")
    assert "input" in bench("gate", "a", "--against", "a", "--junit", record).err
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 2}))
    assert bench("gate", "a", "--against", "a").code == 2


def test_an_evaluated_model_is_named_again_unless_it_is_a_run(bench, shifted, trained):
    Path("cut.py").write_text("def cut(scan):\n    return scan.image('t1') > 130\n")
    Path("tool.py").write_text(
        "import sys, nibabel\nimage = nibabel.load(sys.argv[1])\n"
        "mask = (image.get_fdata() > 130).astype('uint8')\n"
        "nibabel.save(nibabel.Nifti1Image(mask, image.affine), sys.argv[2])\n"
    )
    command = f"{sys.executable} tool.py {{t1}} {{mask}}"
    new = write_cohort(Path("new"), "c", 1, modalities=("t1", "flair"), seed=1)
    trained("threshold", "own")

    def drops(out, *model, again=()):
        assert bench("evaluate", *model, "--dataset", new, "--out", out).code == 0
        if again:
            assert again[0] in bench("robustness", out).err
        outcome = bench("robustness", out, "--shifts", "noise", *again, "--json")
        assert outcome.code == 0, outcome.err
        return [drop["drop"] for drop in outcome.json["drops"] if drop["metric"] == "dice"]

    function = drops("function", "cut.py:cut", again=("--model", "cut.py:cut"))
    assert function == drops("tool", "--command", command, again=("--command", command))
    assert function[2] > 0.5
    assert drops("fold", "own", "--fold", "a")[2] > 0
    assert load_run("function/robustness/runs/noise-5").record.validation.kind == "pretrained"
    assert "not the model" in bench("robustness", "function", "--model", "own").err


@pytest.mark.slow
def test_a_container_is_given_the_degraded_scans(bench, shifted, tmp_path):
    needs_podman()
    image, cohort = busybox_archive(tmp_path / "i.tar", COPY_MASK), write_mirror_cohort(tmp_path)
    assert bench("run", "--container", image, "--dataset", cohort, "--out", "run").code == 0
    assert "--container" in bench("robustness", "run").err
    outcome = bench("robustness", "run", "--container", image, "--shifts", "noise", "--json")
    assert (outcome.json["drops"][0]["clean"], outcome.json["drops"][0]["drop"]) == (1, 1)
