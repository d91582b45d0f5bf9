import pickle
from io import BytesIO

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import lesionbench
from lesionbench.leaderboard.tables.footnotes import SYNTHETIC
from support.boards import simulated_rows, write_run

BOARD_PLOTS = (
    "raincloud",
    "significance",
    "rank_stability",
    "score_against_volume",
    "bland_altman",
)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The first is better in WT, and the second in ET."""
    folder = tmp_path_factory.mktemp("runs")
    strong, weak = (simulated_rows(skill, 0, regions=("WT", "ET")) for skill in (1, -1))
    return [
        write_run(folder / "a", "a", strong[:24] + weak[24:]),
        write_run(folder / "b", "b", weak[:24] + strong[24:]),
    ]


def texts(figure):
    return [each.get_text() for each in figure.findobj(mpl.text.Text)]


def png(figure):
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=60)
    return picture.getvalue()


@pytest.mark.parametrize("name", BOARD_PLOTS)
def test_a_plot_carries_the_remarks_and_neither_takes_nor_leaves_a_style(runs, name):
    plot = getattr(lesionbench, f"plot_{name}")
    plain = png(plot(runs))
    with mpl.rc_context({"font.size": 20, "font.family": "serif", "xtick.color": "red"}):
        before, open_figures = dict(mpl.rcParams), plt.get_fignums()
        figure = plot(runs)
        assert png(figure) == plain
        assert (dict(mpl.rcParams), plt.get_fignums()) == (before, open_figures)
    assert isinstance(figure, Figure)
    assert figure.remarks == [SYNTHETIC] and SYNTHETIC in texts(figure)


def test_a_figure_shows_in_a_notebook_and_is_saved_as_restyled(runs, tmp_path):
    figure = pickle.loads(pickle.dumps(lesionbench.plot_raincloud(runs)))
    before = figure._repr_png_()[0]
    figure.axes[0].set_xlim(0.5, 1)
    assert before.startswith(b"\x89PNG") and figure._repr_png_()[0] != before
    figure.savefig(tmp_path / "plot.pdf")
    assert b"/Type3" not in (tmp_path / "plot.pdf").read_bytes()


def test_the_chosen_metric_and_region_are_drawn(runs):
    scores = lesionbench.load_run(runs[0]).scores
    figure = lesionbench.plot_raincloud({"mine": runs[0]}, metric="recall", region="ET")
    dots = figure.axes[0].lines[0].get_xdata()
    assert np.allclose(dots, scores[scores.region == "ET"].recall)
    assert "mine" in texts(figure)


@pytest.mark.parametrize(("region", "order"), [("WT", ["a", "b"]), ("ET", ["b", "a"])])
def test_ranks_are_those_of_the_region(runs, region, order):
    axes = lesionbench.plot_rank_stability(runs, region=region).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == order


def test_transfer_is_that_of_the_region(runs, tmp_path):
    rows = simulated_rows(2, 1, regions=("WT", "ET"))
    within = write_run(tmp_path, "a", rows, split="kfold")
    seen = lesionbench.plot_transfer(runs, within, region="ET").axes[0].lines[0].get_xdata()
    assert seen == pytest.approx([np.mean([row.values["dice"] for row in rows[24:]])])


@pytest.mark.parametrize(
    ("name", "count", "options", "said"),
    [
        ("raincloud", 2, {"region": "et"}, "Did you mean 'ET'"),
        ("raincloud", 2, {"metric": "dice,hd95"}, "one metric"),
        ("significance", 1, {}, "only one entry"),
        ("transfer", 2, {}, "pair up"),
        ("lesion_overlap", 2, {}, "Give it with `dataset`"),
        ("learning_curves", 2, {}, "one run at a time"),
        ("learning_curves", 1, {}, "no learning curve"),
    ],
)
def test_what_cannot_be_drawn_is_explained(runs, name, count, options, said):
    with pytest.raises(lesionbench.InputError, match=said):
        getattr(lesionbench, f"plot_{name}")(runs[:count], **options)
