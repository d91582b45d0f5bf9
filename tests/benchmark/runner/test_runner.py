import errno
import json
import shutil
from dataclasses import fields, replace

import nibabel as nib
import numpy as np
import pytest
from filelock import FileLock

from lesionbench import Fold, InputError, Needs, Prediction, load_dataset, load_run, make_split
from lesionbench.baselines.registry import find_method
from lesionbench.benchmark.runner.running import run_method
from lesionbench.benchmark.scoring.options import ScoringOptions
from support.cohorts import save, write_cohort
from support.methods import Bright


@pytest.fixture
def manifest(tmp_path):
    return write_cohort(tmp_path / "cohort")


@pytest.fixture
def run(manifest, tmp_path):
    def call(method=Bright, *, dataset=None, split=None, out="run", scoring=None, **options):
        dataset = dataset or load_dataset(manifest)
        return run_method(
            find_method(method) if isinstance(method, type) else method,
            dataset,
            split or make_split(dataset),
            out and tmp_path / out,
            scoring=scoring or ScoringOptions.for_dataset(dataset),
            **options,
        )

    return call


def spied(calls, stop_at=None, needs=None):
    class Spy(Bright):
        def fit(self, cases, context):
            calls.append(("fit", cases))
            super().fit(cases, context)

        def predict(self, scan, context):
            if stop_at and stop_at[0] == scan.id:
                stop_at.clear()
                raise KeyboardInterrupt
            calls.append(("predict", scan))
            return super().predict(scan, context)

    Spy.needs = needs or Needs()
    return Spy


def test_a_run_holds_its_record_scores_masks_and_models(run):
    finished = run()
    header = (finished.path / "scores.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    assert header.startswith(
        "case,subject,study,fold,region,status,reference_ml,prediction_ml,"
        "dice,precision,recall,hd,hd95,assd"
    )
    assert list(finished.scores["dice"]) == [1] * 6
    assert list(finished.scores["fold"]) == list("aaabbb")
    record = json.loads((finished.path / "run.json").read_text())
    assert (record["format"], record["profile"], record["convention"]) == (1, "quick", "medpy")
    assert {stage["name"] for stage in record["stages"]} == {"fit", "predict", "score"}
    assert all(stage["peak_memory_mb"] > 10 for stage in record["stages"])
    assert nib.load(finished.path / "predictions/a0.nii.gz").header.get_zooms() == (2, 2, 2)
    model = json.loads((finished.path / "models/a/model.json").read_text())
    assert len(model["training_digests"]) == 3


def test_a_method_trains_on_other_studies_and_never_sees_a_test_mask(run):
    calls = []
    run(spied(calls))
    assert [case.scan.id for case in calls[0][1]] == ["b0", "b1", "b2"]
    scan = calls[1][1]
    assert scan.id == "a0"
    assert not any("mask" in field.name for field in fields(scan))
    assert list(scan.images) == ["t1"]
    assert "mask.nii" not in repr([scan, vars(scan.images)])


def test_an_interrupted_run_resumes_without_redoing_work(run):
    calls = []
    method = spied(calls, stop_at=["b1"])
    with pytest.raises(KeyboardInterrupt):
        run(method)
    calls.clear()
    resumed = run(method)
    assert [(kind, scan.id) for kind, scan in calls] == [("predict", "b1"), ("predict", "b2")]
    assert resumed.scores.equals(run(out="undisturbed").scores)
    calls.clear()
    run(method)
    assert calls == []


def test_other_metrics_rescore_without_predicting_again(run):
    calls = []
    method = spied(calls)
    run(method)
    calls.clear()
    rescored = run(method, scoring=ScoringOptions(metrics=("jaccard",)))
    assert calls == []
    assert list(load_run(rescored.path).scores["jaccard"]) == [1] * 6


@pytest.mark.parametrize(
    ("change", "named"), [({"seed": 1}, "seed"), ({"settings": {"offset": "9"}}, "setting offset")]
)
def test_a_folder_of_another_run_is_refused_and_left_alone(run, change, named):
    before = (run().path / "run.json").read_bytes()
    with pytest.raises(InputError, match=f"differs in {named}"):
        run(**change)
    assert (run().path / "run.json").read_bytes() == before


def test_a_changed_image_is_never_answered_from_the_stored_run(run, manifest):
    run()
    path = manifest.parent / "a0/t1.nii.gz"
    image = nib.load(path)
    save(path, image.get_fdata(dtype=np.float32) * 2, image.affine)
    with pytest.raises(InputError, match="differs in images"):
        run()


def test_without_out_each_different_run_gets_its_own_folder(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = run(out=None), run(out=None, seed=1)
    assert first.path != second.path
    assert (run(out=None).path, run(out=None, seed=1).path) == (first.path, second.path)


def test_a_folder_of_other_files_or_in_use_is_refused(run, tmp_path):
    with pytest.raises(InputError, match="holds other files"):
        run(out="cohort")
    (tmp_path / "busy").mkdir()
    with FileLock(tmp_path / "busy/.lock"), pytest.raises(InputError, match="Another process"):
        run(out="busy")


def test_a_crash_on_one_case_scores_it_worst_and_spares_the_rest(run):
    scores = run(settings={"crash_on": "a1"}).scores.set_index("case")
    assert scores.loc["a1", ["status", "dice"]].tolist() == ["failed", 0]
    assert scores.loc["a1", "hd95"] == pytest.approx(48 * 3**0.5)
    assert "out of ideas" in scores.loc["a1", "message"]
    assert set(scores.drop("a1")["status"]) == {"ok"}


def test_a_crash_in_training_fails_that_fold(run):
    class Fussy(Bright):
        def fit(self, cases, context):
            assert cases[0].scan.study == "a"
            super().fit(cases, context)

    assert list(run(Fussy).scores["status"]) == ["failed"] * 3 + ["ok"] * 3


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        (np.zeros((24, 24, 24)), "returned ndarray"),
        (Prediction(np.zeros((24, 24, 12))), "shape"),
        (Prediction(np.full((24, 24, 24), 0.7)), "fractions"),
        (Prediction(np.full((24, 24, 24), np.nan)), "NaN"),
        (Prediction(np.full((24, 24, 24), -1)), "whole numbers"),
    ],
)
def test_a_wrong_output_is_invalid(run, output, reason):
    class Wrong(Bright):
        def predict(self, scan, context):
            return output

    scores = run(Wrong).scores
    assert set(scores["status"]) == {"invalid"}
    assert reason in scores["message"][0]


def test_a_full_disk_stops_the_run_and_is_not_scored(run, tmp_path):
    class Unlucky(Bright):
        def predict(self, scan, context):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        run(Unlucky)
    with pytest.raises(InputError, match="unfinished"):
        load_run(tmp_path / "run")


def test_a_model_is_not_scored_on_its_training_scans(run, manifest, tmp_path):
    digest = load_dataset(manifest).by_id["b2"].images["t1"].digest()
    with pytest.raises(InputError, match="trained on the images of b2"):
        run(replace(find_method(Bright), trained_on=frozenset([digest])))
    folder = run().path
    shutil.rmtree(folder / "models/a")
    shutil.copytree(folder / "models/b", folder / "models/a")
    (folder / "predictions/a0.nii.gz").unlink()
    with pytest.raises(InputError, match="trained on the images of a0"):
        run()


def test_a_leaking_split_made_in_python_is_refused(run, manifest):
    split = make_split(load_dataset(manifest))
    with pytest.raises(InputError, match="a0"):
        run(split=replace(split, folds=(Fold("x", ("a0", "a1"), ("a0",)),)))


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        (Needs(modalities=("t1c|flair",)), "needs t1c or flair.*nearest: 't1'"),
        (Needs(earlier_visits=True), "needs earlier visits"),
        (Needs(controls=True), "needs lesion-free controls"),
    ],
)
def test_an_unmet_need_is_refused_before_any_work(run, tmp_path, needs, message):
    with pytest.raises(InputError, match=message):
        run(spied([], needs=needs))
    assert not (tmp_path / "run").exists()


def test_visits_come_in_numeric_order(run, manifest):
    dataset = load_dataset(manifest)
    visits = {"a0": "10", "a1": "2", "a2": "9"}
    cases = tuple(
        replace(case, subject="a", metadata={"visit": visits[case.id]})
        if case.id in visits
        else case
        for case in dataset.cases
    )
    calls = []
    run(spied(calls), dataset=replace(dataset, cases=cases))
    scan = next(scan for kind, scan in calls if kind == "predict" and scan.id == "a2")
    assert [visit.id for visit in scan.earlier_visits + scan.later_visits] == ["a1", "a0"]


def test_only_an_interactive_method_gets_clicks(run, manifest):
    calls = []
    run(spied(calls))
    assert calls[1][1].prompts == ()
    calls.clear()
    finished = run(spied(calls, needs=Needs(prompts=True)), out="interactive")
    (click,) = calls[1][1].prompts
    assert load_dataset(manifest).by_id["a0"].read_mask().data[click.voxel] == 1
    assert finished.record.method.track == "interactive"


def test_a_moved_run_opens_without_its_cohort_and_a_newer_one_is_refused(run, manifest, tmp_path):
    moved = run().path.rename(tmp_path / "moved")
    shutil.rmtree(manifest.parent)
    assert len(load_run(moved).scores) == 6
    record = json.loads((moved / "run.json").read_text())
    (moved / "run.json").write_text(json.dumps(record | {"format": 2}))
    with pytest.raises(InputError, match="format 2"):
        load_run(moved)


def test_a_reference_with_an_unknown_label_stops_the_run_before_training(run, manifest):
    calls = []
    with pytest.raises(InputError, match=r"Case a0.*label 1"):
        run(spied(calls), dataset=replace(load_dataset(manifest), labels={"lesion": 2}))
    assert calls == []
