import numpy as np
import pytest

from lesionbench.benchmark.runs.store import RunFolder, load_run
from lesionbench.datasets.loading import load_dataset
from lesionbench.leaderboard.plots.learning import learning_curves, read_curves
from lesionbench.leaderboard.run_figures import write_run_figures
from support.boards import shifted_run
from support.cohorts import write_cohort


def test_a_run_whose_models_saved_curves_gets_one_plot_of_them(tmp_path):
    dataset = load_dataset(write_cohort(tmp_path / "cohort"))
    run = load_run(shifted_run(tmp_path / "run", "net", dataset))
    for fold in ("a", "b"):
        files = RunFolder(run.path).model(fold) / "files"
        files.mkdir(parents=True)
        (files / "learning-curve.csv").write_text("stage,step,loss\ntrain,1,0.9\ntrain,2,0.4\n")
    plot = run.path / "figures" / "learning-curves.png"
    assert plot in write_run_figures(run, dataset)
    assert plot.is_file()


def test_each_stage_has_a_panel_and_validation_joins_the_training():
    falling = np.column_stack([np.arange(1, 161), np.arange(160, 0, -1)])
    curves = {"validation": np.array([[80, 0.5]]), "train": falling, "fuse": falling[:3]}
    first, second, key = learning_curves({"_a": curves, "b": curves}, "", "").axes
    assert (len(first.lines), len(second.lines)) == (4, 2)
    assert first.lines[0].get_xydata()[[0, -1]].tolist() == [[1.5, 159.5], [159.5, 1.5]]
    assert first.lines[1].get_xydata().tolist() == [[80, 0.5]]
    assert [text.get_text() for text in key.get_legend().get_texts()] == ["_a", "b"]


@pytest.mark.parametrize("text", ["", "epoch,dice\n1,0.5\n", "stage,step,loss\ntrain,1,high\n"])
def test_a_file_of_another_layout_is_passed_over(tmp_path, text):
    (tmp_path / "learning-curve.csv").write_text(text)
    assert read_curves(tmp_path / "learning-curve.csv") == {}
