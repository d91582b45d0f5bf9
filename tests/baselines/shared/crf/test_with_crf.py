import json

import numpy as np
import pytest

from lesionbench import InputError, load_dataset, make_split
from lesionbench.baselines.registry import find_method
from lesionbench.datasets.images.volume_io import read_mask
from support.cohorts import write_cohort

SPECKLED = """
import numpy as np
from lesionbench import Method, Prediction

class Speckled(Method):
    profiles = {"quick": {"sure": True}}

    def fit(self, cases, context):
        assert context.settings.keys() == {"sure"}

    def predict(self, scan, context):
        image = scan.image("t1")
        with open(self.log, "a") as log:
            print(scan.id, "trained" if any(self.run.glob("models/[!.]*")) else "fitting", file=log)
        probability = np.where(image > 150, 0.95, 0.05)
        probability[::3, ::3, ::3] += 0.55 * ((image > 50) & (image <= 150))[::3, ::3, ::3]
        return Prediction(probability > 0.5, {1: probability} if context.settings["sure"] else None)

    def save(self, folder):
        pass

    @classmethod
    def load(cls, folder):
        from pathlib import Path

        method = Speckled()
        method.log, method.run = (Path(__file__).with_name(name) for name in ("log.txt", "run"))
        return method
"""


@pytest.fixture
def manifest(tmp_path):
    return write_cohort(tmp_path / "cohort")


@pytest.fixture
def own(tmp_path):
    (tmp_path / "speckled.py").write_text(SPECKLED)
    return f"{tmp_path / 'speckled.py'}:Speckled"


@pytest.fixture
def run(bench, manifest, tmp_path, no_figures):
    def call(method, *options, out="run"):
        usual = "--dataset", manifest, "--split", "holdout", "--out", tmp_path / out, "--json"
        return bench("run", "--method", method, *usual, *options)

    return call


def test_it_follows_a_users_method_through_run_and_predict(run, bench, own, manifest, tmp_path):
    refined = run(own + "+crf")
    seen = [line.split() for line in (tmp_path / "log.txt").read_text().splitlines()]
    plain = run(own, out="plain")
    dice = [np.mean([row["dice"] for row in each.json["cases"]]) for each in (plain, refined)]
    assert dice[0] < 0.9 and dice[1] > 0.97
    assert json.loads((tmp_path / "run/run.json").read_text())["name"] == "Speckled+crf"

    dataset = load_dataset(manifest)
    fold = make_split(dataset, "holdout").folds[0]
    tuned_on = {case for case, stage in seen if stage == "fitting"}
    assert tuned_on and tuned_on <= set(fold.train)

    case, mask = dataset.by_id[fold.test[0]], tmp_path / "mask.nii.gz"
    stored = read_mask(tmp_path / "run/predictions" / f"{case.id}.nii.gz").data
    for naming in ((), ("--method", own + "+crf"), ("--method", own)):
        outcome = bench("predict", tmp_path / "run", case.images["t1"].path, "--out", mask, *naming)
        assert outcome.code == 0, outcome.err
        np.testing.assert_array_equal(read_mask(mask).data, stored)


def test_a_method_without_probabilities_stops_the_run(run, own):
    outcome = run(own + "+crf", "--set", "sure=false", "--set", "crf_trials=0")
    assert outcome.code == 2 and "needs probabilities" in outcome.err


def test_it_adds_its_settings_and_keeps_the_methods_own_checks():
    plain, refined = find_method("unet-3d"), find_method("UNet-3D+CRF")
    assert refined.record.id == "unet-3d+crf"
    assert refined.profiles["paper"].items() > plain.profiles["paper"].items()
    for key in ("steps", "crf_iterations"):
        with pytest.raises(InputError, match=key):
            refined.check_settings({**refined.profiles["quick"], key: 0})


def test_editing_the_method_changes_the_fingerprint(own, tmp_path):
    before = find_method(own + "+crf").record.fingerprint
    (tmp_path / "speckled.py").write_text(SPECKLED.replace("150", "160"))
    assert find_method(own + "+crf").record.fingerprint != before


@pytest.mark.parametrize("name", ["deepmedic+crf", "threshold+crf+crf"])
def test_there_is_never_a_second_crf(name):
    with pytest.raises(InputError, match="CRF settings of its own"):
        find_method(name)


@pytest.mark.parametrize("ending", ["+crf", "+crf+crf"])
def test_a_name_without_a_class_never_runs_a_file(ending, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("open('ran', 'w').close()")
    with pytest.raises(InputError, match=r"mine\.py:ClassName\+crf"):
        find_method("mine.py" + ending)
    assert not (tmp_path / "ran").exists()
