"""`lesionbench.run` does what the command does."""

from pathlib import Path

import pytest

import lesionbench
import support.methods
from lesionbench import InputError, load_dataset, load_run, make_split
from support.cohorts import write_cohort
from support.methods import Bright

pytestmark = pytest.mark.usefixtures("no_figures")
IN_A_FILE = f"{support.methods.__file__}:Bright"


class Dim(Bright):
    id = "dim"


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_cohort(tmp_path / "set")


def test_several_classes_and_seeds_give_what_single_runs_give(manifest):
    runs = lesionbench.run([Bright, Dim], manifest, seed=[0, 1], out="all", progress=False)
    assert [(each.record.method.id, each.record.seed) for each in runs] == [
        (each, seed) for seed in (0, 1) for each in (runs[0].record.method.id, "dim")
    ]
    alone = lesionbench.run(Dim, manifest, seed=1, progress=False)
    assert Path(alone.path, "scores.csv").read_bytes() == (runs[3].path / "scores.csv").read_bytes()
    assert runs.to_frame()["dice"][3] == pytest.approx(alone.scores["dice"].mean())
    assert (runs.stopped, len(repr(runs)) < 200) == ({}, True)
    assert "dim (seed 1)" in runs._repr_html_()


def test_python_and_the_command_make_one_run(manifest, bench):
    made = lesionbench.run(IN_A_FILE, manifest, "kfold", folds=2, progress=False)
    again = bench(
        "run", "--method", IN_A_FILE, "--dataset", manifest, "--split", "kfold", "--folds", 2
    )
    assert "already complete" in again.err
    assert (made.record.command, len(list(Path("runs").iterdir()))) == ("", 1)


def test_rows_are_the_same_from_the_runner_and_from_the_file(manifest):
    made = lesionbench.run(Bright, manifest, metrics="all", progress=False)
    assert made.rows[0].lesion_counts
    assert load_run(made.path).rows == made.rows
    assert "dice" in made._repr_html_()


def test_a_dry_run_says_what_is_left_and_writes_nothing(manifest):
    plans = lesionbench.run(Bright, manifest, dry_run=True, progress=False).to_frame()
    assert plans[["state", "cases_to_predict"]].to_numpy().tolist() == [["new", 6]]
    assert not Path("runs").exists()
    lesionbench.run(Bright, manifest, progress=False)
    plans = lesionbench.run(Bright, manifest, dry_run=True, progress=False).to_frame()
    assert plans[["state", "cases_to_predict"]].to_numpy().tolist() == [["complete", 0]]


def test_a_recipe_takes_its_data_by_name(manifest):
    Path("study.toml").write_text(
        'format = 1\n[cohorts]\nmine = "any"\n[tables.main]\ncohort = "mine"\n'
        f'split = "cross-study"\nmethods = ["{IN_A_FILE}"]\n'
    )
    (finished,) = lesionbench.run(recipe="study.toml", dataset={"mine": manifest}, progress=False)
    assert finished.path.parent == Path("runs/study/main")
    assert len(finished.scores) == 6


def test_a_run_that_stops_is_named_and_the_others_finish(manifest):
    class Starved(Bright):
        def fit(self, cases, context):
            raise MemoryError

    runs = lesionbench.run([Starved, Dim], manifest, out="all", progress=False)
    assert [each.record.name for each in runs] == ["dim"]
    assert "out of memory" in runs.stopped["all/Starved_seed-0"]
    assert "1 stopped" in repr(runs)


def test_mistakes_are_told_in_keywords(manifest):
    dataset = load_dataset(manifest)
    with pytest.raises(InputError, match="Leave out `folds`"):
        lesionbench.run(Bright, dataset, make_split(dataset), folds=2)
    with pytest.raises(InputError, match="go with `container` alone"):
        lesionbench.run(Bright, dataset, limit={"memory": "8g"})
