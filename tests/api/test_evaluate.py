"""`evaluate` judges a model that arrives trained, and says what is known of its training."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import lesionbench
from lesionbench import InputError, Method, Needs, Prediction, load_dataset
from lesionbench.api.evaluate import evaluate
from lesionbench.benchmark.runs.probabilities import read_probabilities
from lesionbench.benchmark.runs.store import RunFolder
from support.cohorts import save, write_cohort
from support.methods import Bright

pytestmark = pytest.mark.usefixtures("no_figures")
QUIET = {"metrics": "dice", "progress": False}

WRAPPER = """
from pathlib import Path
import numpy as np

def predict(scan):
    return scan.image("t1") > np.load(Path(__file__).parent / {name})
"""


def bright(scan):
    return scan.image("t1") > 150


class OnlyPredicts(Method):
    id = "only-predicts"
    needs = Needs(modalities=("T1w",))

    def predict(self, scan, context):
        assert list(scan.images) == ["t1"]
        return Prediction(bright(scan), {1: bright(scan) * 0.8})


class DeclaresT1(Bright):
    needs = Needs(modalities=("t1",))


class ReadsAll(DeclaresT1):
    def predict(self, scan, context):
        return Prediction(np.mean([scan.image(name) for name in scan.images], axis=0) > 150)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def home():
    return write_cohort(Path("home"), per_study=2, modalities=("t1", "flair"))


@pytest.fixture
def away():
    return write_cohort(Path("away"), studies=("c",), per_study=2, seed=1)


def mask_of(run, case):
    return np.asarray(nib.load(RunFolder(run.path).prediction(case.id)).dataobj)


def test_a_function_is_scored_on_every_case(away):
    judged = evaluate(bright, away, **QUIET)
    for case, dice in zip(load_dataset(away), judged.scores["dice"], strict=True):
        found, truth = case.image("t1") > 150, case.mask > 0
        assert dice == pytest.approx(2 * (found & truth).sum() / (found.sum() + truth.sum()))
    record = lesionbench.load_run(judged.path).record
    assert (record.validation.kind, record.split.cross_study) == ("pretrained", False)
    assert judged.remarks[0].startswith("Pretrained")


def test_a_class_gets_only_what_it_declares_even_for_one_case(home):
    case = load_dataset(home)[0]
    case.images["flair"].path.unlink()
    judged = evaluate(OnlyPredicts, home, cases=[case.id], keep_probabilities=True, **QUIET)
    assert judged.scores["status"].tolist() == ["ok"]
    assert read_probabilities(RunFolder(judged.path), case.id)[1].data.max() == pytest.approx(0.8)


def test_a_run_gives_the_masks_of_predict_on_data_with_fewer_modalities(home, away):
    trained = lesionbench.run(DeclaresT1, home, **QUIET)
    for fold in (None, "a"):
        judged = evaluate(trained, away, method=DeclaresT1, fold=fold, **QUIET)
        assert judged.record.validation.kind == "external validation"
        for case in load_dataset(away):
            path = case.images["t1"].path
            both = {"t1": path, "flair": path}
            alone = lesionbench.predict(trained, both, method=DeclaresT1, fold=fold, progress=False)
            assert alone.mask.data.any()
            assert np.array_equal(mask_of(judged, case), alone.mask.data)


@pytest.mark.parametrize(("method", "said"), [(Bright, "needs flair"), (ReadsAll, "flair too")])
def test_a_run_that_reads_an_absent_modality_is_refused(home, away, method, said):
    trained = lesionbench.run(method, home, **QUIET)
    with pytest.raises(InputError, match=said):
        evaluate(trained, away, method=method, out="judged", **QUIET)
    assert not Path("judged").exists()


def test_a_fold_repeats_its_scores_on_its_own_test_study(home):
    trained = lesionbench.run(Bright, home, **QUIET)
    judged = evaluate(trained, home, method=Bright, fold="a", where="study=a", **QUIET)
    assert judged.scores["dice"].tolist() == trained.scores.query("study == 'a'")["dice"].tolist()
    with pytest.raises(InputError, match="trained on the images of"):
        evaluate(trained, home, method=Bright, where="study=a", **QUIET)


@pytest.mark.parametrize("own_run", [True, False])
def test_a_training_scan_is_refused_under_another_name_and_header(home, away, own_run):
    seen, copy = load_dataset(home)[0], load_dataset(away)[1]
    save(copy.images["t1"].path, seen.image("t1"), np.diag([2.0, 2.0, 2.1, 1.0]))
    save(copy.masks[0], seen.mask, np.diag([2.0, 2.0, 2.1, 1.0]))
    given = {"model": bright, "trained_on": home}
    if own_run:
        given = {"model": lesionbench.run(DeclaresT1, home, **QUIET), "method": DeclaresT1}
    with pytest.raises(InputError, match=f"trained on the images of {copy.id},"):
        evaluate(dataset=away, out="judged", **given, **QUIET)
    assert not Path("judged").exists()


def test_the_mark_follows_what_is_known_of_the_training(home, away):
    same_study = write_cohort(Path("more"), studies=("c",), per_study=1, seed=2)
    marks = [
        evaluate(bright, away, trained_on=known, out="judged", **QUIET).record.validation.kind
        for known in (None, home, same_study)
    ]
    assert marks == ["pretrained", "external validation", "pretrained"]


@pytest.mark.parametrize("name", ['"cut.npy"', '"".join(["cu", "t.npy"])'])
def test_it_resumes_but_never_with_other_weights_or_code(away, name):
    Path("model.py").write_text(WRAPPER.format(name=name))
    np.save("cut.npy", 150)
    folder = RunFolder(evaluate("model.py:predict", away, out="judged", **QUIET).path)
    kept, lost = (folder.prediction(case.id) for case in load_dataset(away))
    stamp = kept.stat().st_mtime_ns
    lost.unlink()
    evaluate("model.py", away, out="judged", **QUIET)
    assert (kept.stat().st_mtime_ns, lost.exists()) == (stamp, True)
    np.save("cut.npy", 999)
    with pytest.raises(InputError, match=r"differs in the model's files \(cut.npy\)"):
        evaluate("model.py", away, out="judged", **QUIET)
    np.save("cut.npy", 150)
    Path("model.py").write_text(WRAPPER.format(name=name).replace(">", "<"))
    with pytest.raises(InputError, match=r"\(model.py\)"):
        evaluate("model.py", away, out="judged", **QUIET)


def test_other_weights_in_memory_or_in_a_run_make_another_run(home, away):
    def above(level):
        return lambda scan: scan.image("t1") > level

    paths = [evaluate(above(level), away, **QUIET).path for level in (150, 999, 150)]
    assert paths[0] == paths[2] != paths[1]
    trained = lesionbench.run(DeclaresT1, home, out="trained", **QUIET)
    evaluate(trained, away, method=DeclaresT1, out="judged", **QUIET)
    shutil.rmtree("trained")
    trained = lesionbench.run(DeclaresT1, home, out="trained", settings={"offset": 9}, **QUIET)
    with pytest.raises(InputError, match="differs in the model's files"):
        evaluate(trained, away, method=DeclaresT1, out="judged", **QUIET)


def test_a_model_of_one_lesion_is_refused_for_regions(home, away):
    trained = lesionbench.run(DeclaresT1, home, **QUIET)
    tumours = replace(load_dataset(away), regions={"whole": (1, 2), "core": (1,)})
    with pytest.raises(InputError, match="learnt one kind of lesion"):
        evaluate(trained, tumours, method=DeclaresT1, **QUIET)


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("open('gone.pt')", "does not import"),
        ("def model(a, b): ...", "function of one Scan"),
        ("def model(scan): ...\nmodel.needs = Needs(modalities=('dwi',))", "needs dwi"),
        ("def model(scan): return scan.image('dwi')", "reads dwi"),
        ("class model(Method): ...", "does not define predict"),
        ("from support.methods import Bright as model", "defines `fit`"),
        (
            "class model(Method):\n def __init__(self): open('gone.pt')\n def predict(self): ...",
            "cannot be loaded",
        ),
    ],
)
def test_a_model_that_cannot_work_is_refused_in_one_line(bench, away, code, said):
    Path("own.py").write_text(f"from lesionbench import Method, Needs\n{code}\n")
    refused = bench("evaluate", "own.py:model", "--dataset", away, "--out", "judged")
    assert (refused.code, said in refused.err.splitlines()[-1]) == (2, True)
    assert not Path("judged/scores.csv").exists()


def test_such_an_entry_is_marked_and_never_ranked_as_cross_study(home, away):
    trained = lesionbench.run(Bright, home, **QUIET)
    unknown = evaluate(bright, home, **QUIET)
    external = evaluate(OnlyPredicts, home, trained_on=away, **QUIET)
    lesionbench.write_leaderboard([trained, unknown, external], out="site", progress=False)
    boards = {}
    for path in Path("site").rglob("table.csv"):
        rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
        boards[frozenset((row["entry"], row["validation"]) for row in rows)] = path.parent
    marked = frozenset({("bright", "pretrained"), ("only-predicts", "external validation")})
    assert set(boards) == {frozenset({("Bright", "")}), marked}
    assert "cross-study" not in boards[marked].name
    assert 'badge">external validation' in (boards[marked] / "index.html").read_text()
    for export in ("table.md", "table.tex"):
        assert "External validation: trained on" in (boards[marked] / export).read_text()


@pytest.mark.parametrize("command", ["run", "evaluate"])
def test_a_task_and_a_least_iou_reach_the_scores(bench, tmp_path, command):
    manifest = write_cohort(tmp_path / "cohort", per_study=1, side=16)
    (code := tmp_path / "wide.py").write_text("def wide(scan):\n    return scan.image('t1') > 0\n")
    model = ["--method", "threshold"] if command == "run" else [f"{code}:wide"]
    options = "--convention brats24 --task men-rt --match-iou 0.5 --metrics lesion_recall"
    done = bench(command, *model, "--dataset", manifest, "--out", tmp_path / "r", *options.split())
    assert done.code == 0, done.err
    scoring = lesionbench.load_run(tmp_path / "r").record.scoring
    assert (scoring["task"], scoring["match_iou"]) == ("men-rt", 0.5)


def test_a_run_is_scored_again_by_its_definitions_and_with_its_remarks(bench, tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=1, side=16)
    judged = evaluate(
        lambda scan: scan.image("t1") > 0, manifest, out=tmp_path / "run", match_iou=0.5, **QUIET
    )
    # Where `bench robustness` leaves further masks of the same cases.
    shutil.copytree(judged.path / "predictions", judged.path / "robustness/runs/clean/predictions")

    def again(*options):
        return bench("score", judged.path, "--metrics", "lesion_recall", "--json", *options).json

    scored = again()
    assert [row["lesion_recall"] for row in scored["cases"]] == [0, 0]
    assert scored["extra_files"] == []
    assert any(judged.record.validation.remark in remark for remark in scored["remarks"])
    assert [row["lesion_recall"] for row in again("--convention", "medpy")["cases"]] == [1, 1]


def test_pretrained_entries_on_common_cases_get_no_remark_on_folds(tmp_path):
    manifest = write_cohort(tmp_path / "cohort", per_study=2, side=16)
    whole = evaluate(bright, manifest, out=tmp_path / "whole", **QUIET)
    part = evaluate(bright, manifest, where="study=a", out=tmp_path / "part", **QUIET)
    remarks = " ".join(lesionbench.compare([whole, part], common_cases=True).remarks)
    assert "Narrowed" in remarks and "folds" not in remarks


def test_a_study_that_only_trained_is_no_external_validation(tmp_path):
    choices = {"metrics": "dice", "progress": False}
    trained = lesionbench.run(
        "threshold", write_cohort(tmp_path / "old"), "a:b", out=tmp_path / "run", **choices
    )
    later = write_cohort(tmp_path / "new", studies=("a",), seed=1)
    judged = lesionbench.evaluate(trained, later, out=tmp_path / "judged", **choices)
    assert judged.record.validation.kind == "pretrained"
