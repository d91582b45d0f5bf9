"""`--keep-probabilities` stores what the method gave, and changes no score."""

import numpy as np
import pytest

import lesionbench
from lesionbench import Prediction, load_dataset
from lesionbench.benchmark.runs.probabilities import probability_files, read_probabilities
from lesionbench.benchmark.runs.store import RunFolder
from support.cohorts import write_cohort
from support.methods import Bright

pytestmark = pytest.mark.usefixtures("no_figures")


def brightness(image):
    return np.clip(image / 250, 0, 1)


class Soft(Bright):
    def predict(self, scan, context):
        return Prediction(super().predict(scan, context).labels, {1: brightness(scan.image("t1"))})


class Logits(Bright):
    def predict(self, scan, context):
        return Prediction(super().predict(scan, context).labels, {1: scan.image("t1")})


@pytest.fixture
def dataset(tmp_path):
    return load_dataset(write_cohort(tmp_path / "set", per_study=2))


@pytest.fixture
def run(dataset, tmp_path):
    return lambda method, **more: lesionbench.run(
        method, dataset, out=tmp_path / "run", metrics="dice", progress=False, **more
    )


def test_a_finished_run_gains_maps_and_then_keeps_them(run, dataset):
    folder = RunFolder(run(Soft).path)
    scores = folder.scores.read_bytes()
    assert not folder.probabilities.exists()
    assert run(Soft, keep_probabilities=True).record.keeps_probabilities
    assert folder.scores.read_bytes() == scores
    lost = dataset[0].id
    folder.prediction(lost).unlink()
    folder.probability(lost, 1).unlink()
    run(Soft)
    for case in dataset:
        stored = read_probabilities(folder, case.id)[1].data
        assert np.abs(stored - brightness(case.image("t1"))).max() <= 0.5 / 255 + 1e-6


@pytest.mark.parametrize("method", [Bright, Logits])
def test_masks_without_usable_maps_are_scored_with_a_remark(run, dataset, method):
    finished = run(method, keep_probabilities=True)
    assert set(finished.scores["status"]) == {"ok"}
    assert any("No probabilities are stored for 4 of 4" in remark for remark in finished.remarks)
    assert not probability_files(RunFolder(finished.path), dataset[0].id)
    assert run(method, keep_probabilities=True, dry_run=True).plans[0].state() == "complete"


class Faint(Soft):
    def predict(self, scan, context):
        found = super().predict(scan, context)
        return Prediction(found.labels, {1: found.probabilities[1] / 1000})


@pytest.mark.parametrize("scored_at_once", [True, False])
def test_maps_that_the_run_scores_are_not_rounded(dataset, tmp_path, scored_at_once):
    choices = {"out": tmp_path / "run", "progress": False}
    if not scored_at_once:
        lesionbench.run(Faint, dataset, metrics="dice", keep_probabilities=True, **choices)
    finished = lesionbench.run(Faint, dataset, metrics="pr_auc", **choices)
    assert (finished.scores["pr_auc"] > 0.99).all() == scored_at_once
    assert any("255 steps" in remark for remark in finished.remarks) != scored_at_once
