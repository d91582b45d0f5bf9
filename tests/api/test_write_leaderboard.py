import pandas as pd
import pytest

import lesionbench
from lesionbench.leaderboard.plots.figure import PaperFigure
from support.boards import shifted_run, simulated_rows, write_run
from support.cohorts import write_cohort


@pytest.fixture(autouse=True)
def unsaved_figures(monkeypatch):
    monkeypatch.setattr(PaperFigure, "save", lambda figure, stem: [])


def test_frames_are_ranked_by_the_metric_asked_for(tmp_path):
    one = pd.DataFrame({"case": ["a", "b"], "dice": [0.8, 0.6], "hd95": [9.0, 7.0]})
    entries = {"<b>one": one, "two": one.assign(dice=0.5, hd95=2.0)}
    site = lesionbench.write_leaderboard(entries, out=str(tmp_path / "site"), metrics="hd95")
    assert site.index.is_file()
    rows = site.to_frame()[["rank", "entry", "dice", "hd95"]].to_numpy().tolist()
    assert rows == [[1, "two", 0.5, 2.0], [2, "<b>one", pytest.approx(0.7), 8.0]]
    assert repr(site) == f"<Leaderboard at {site.index}: two, <b>one; 1 remark>"
    assert "<b>one" not in site._repr_html_() and site.remarks[0] in site._repr_html_()


def test_a_run_keeps_the_name_that_it_is_given(tmp_path):
    runs = [write_run(tmp_path / str(n), "net", simulated_rows(-n, n)) for n in range(2)]
    named = {"net (large)": runs[0], "small": runs[1]}
    site = lesionbench.write_leaderboard(named, out=tmp_path / "site", images=False)
    assert site.boards[0].ranks == {"net (large)": 1, "small": 2}


def test_a_loaded_dataset_gives_the_pictures_and_advice_names_keywords(tmp_path):
    dataset = lesionbench.load_dataset(write_cohort(tmp_path / "scans", side=16))
    run = shifted_run(tmp_path / "run", "net", dataset)
    site = lesionbench.write_leaderboard(run, out=tmp_path / "site", dataset=dataset, case="b1")
    assert (tmp_path / "site" / "overlays" / "b1.net.jpg").is_file()
    assert "pass images=False" in site.boards[0].notes[-1]
