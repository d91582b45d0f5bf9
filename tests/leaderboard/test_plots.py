from dataclasses import replace

import numpy as np
import pytest

from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.benchmark.statistics.seeds import pool_seeds
from lesionbench.benchmark.statistics.volumes import volume_agreements
from lesionbench.leaderboard.plots.figure import (
    PAGE_HEIGHT,
    WIDTH,
    PaperFigure,
    fitted,
    labels_within,
    paper_style,
    text_width,
)
from lesionbench.leaderboard.plots.plot import PlotInput
from lesionbench.leaderboard.plots.raincloud import RAINCLOUD, Cloud, raincloud
from lesionbench.leaderboard.plots.ranks import RANK_STABILITY, SIGNIFICANCE
from lesionbench.leaderboard.plots.thresholds import DICE_AGAINST_THRESHOLD
from lesionbench.leaderboard.plots.transfer import within_against_across
from lesionbench.leaderboard.plots.volumes import BLAND_ALTMAN, SCORE_AGAINST_VOLUME
from lesionbench.leaderboard.tables.boards import rank_board
from lesionbench.leaderboard.tables.transfer import transfers
from support.boards import simulated_rows, simulated_runs, write_run
from support.figures import assert_legible, hard_names, printed_texts
from support.score_tables import csv_of

SLOW_40 = pytest.param(40, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def style():
    with paper_style():
        yield


def drawn_cloud(values, metric="dice"):
    """The corners of its polygons: their places, and heights from 0 to 1."""
    values = np.asarray(values, float)
    axes = raincloud([Cloud("a", values, values < 0, values)], metric, "", "").axes[0]
    paths = [path.vertices for cloud in axes.collections for path in cloud.get_paths()]
    places, levels = np.vstack(paths).T if paths else np.empty((2, 0))
    heights = levels.max(initial=-1) - levels
    return places, heights / heights.max(initial=0)


def tallest_in(cloud, low, high):
    places, heights = cloud
    return heights[(places >= low) & (places <= high)].max(initial=0)


def test_a_cloud_ends_at_the_best_case_and_peaks_among_the_cases():
    values = [0.1, 0.45, 0.7, 0.82, 0.85, 0.87, 0.88, 0.9, 0.92, 0.94]
    places, heights = drawn_cloud(values)
    assert (places.min(), places.max()) == (0.1, 0.94)
    assert 0.85 < places[heights.argmax()] < 0.91


@pytest.mark.parametrize("count", [10, 400])
def test_a_cloud_shows_two_modes_and_nothing_between(count):
    half = np.linspace(-0.04, 0.04, count // 2)
    cloud = drawn_cloud([*(0.1 + half), *(0.8 + half)])
    assert min(tallest_in(cloud, 0.08, 0.12), tallest_in(cloud, 0.78, 0.82)) > 0.95
    assert tallest_in(cloud, 0.3, 0.6) == 0


def test_ten_scattered_cases_give_no_slab():
    cloud = drawn_cloud([0, 0, 0.05, 0.3, 0.55, 0.6, 0.62, 0.85, 0.9, 0.93])
    assert min(tallest_in(cloud, low, low + 0.1) for low in (0, 0.55, 0.83)) > 0.8
    assert max(tallest_in(cloud, low, low + 0.03) for low in (0.16, 0.41, 0.73)) < 0.15


@pytest.mark.parametrize("value", [0, 0.7, 1])
def test_equal_scores_have_no_cloud(value):
    assert not len(drawn_cloud([value] * 12)[0])


def test_an_outlier_does_not_blur_the_cloud():
    cloud = drawn_cloud([0.02, *np.linspace(0.8, 0.9, 11)])
    assert tallest_in(cloud, 0.1, 0.72) == 0 < tallest_in(cloud, 0, 0.03) < 0.5
    places, _ = cloud = drawn_cloud([*np.linspace(2, 6, 11), 300], "hd95")
    assert np.expm1([places.min(), places.max()]) == pytest.approx([2, 300])
    assert tallest_in(cloud, np.log1p(12), np.log1p(150)) == 0


@pytest.mark.parametrize("count", [2, 13, SLOW_40])
def test_every_plot_fits_a_page(tmp_path, count):
    board = rank_board(load_entries(simulated_runs(tmp_path, hard_names(count))))
    for plot in (RAINCLOUD, SIGNIFICANCE, RANK_STABILITY, SCORE_AGAINST_VOLUME, BLAND_ALTMAN):
        assert_legible(plot.draw(PlotInput(board, "lesion", "hd95")), WIDTH, PAGE_HEIGHT)


@pytest.mark.parametrize("count", [2, 13, 40])
def test_curves_and_transfers_fit_a_page(tmp_path, count):
    curves = {"thresholds": [0.2, 0.6], "dice": [0.5, 0.7], "n_maps": 9, "n_cases": 9}
    curves |= {"oracle_threshold": 0.65, "oracle_dice": 0.7}
    names, rows = hard_names(count), simulated_rows(0, 0)
    figure = DICE_AGAINST_THRESHOLD.draw(dict.fromkeys(names, curves), ["Synthetic"])
    assert_legible(figure, WIDTH, PAGE_HEIGHT)
    runs = [write_run(tmp_path / s, "net", rows, split=s) for s in ("kfold", "cross-study")]
    (pair,) = transfers(load_entries(runs), "dice")
    figure = within_against_across([replace(pair, name=name) for name in names], "dice", "")
    assert_legible(figure, WIDTH, PAGE_HEIGHT)


def test_a_figure_says_when_the_fonts_lack_a_character(tmp_path, monkeypatch):
    monkeypatch.setattr("lesionbench.leaderboard.plots.figure._FALLBACK_FONTS", ())
    for name, lacking in zip(hard_names(2), (False, True), strict=True):
        board = rank_board(load_entries([write_run(tmp_path / name, name, simulated_rows(0, 0))]))
        texts = [
            text.get_text() for text in printed_texts(RAINCLOUD.draw(PlotInput(board, "", "dice")))
        ]
        assert (name not in texts, any("fonts lack" in text for text in texts)) == (
            lacking,
            lacking,
        )


def test_a_long_title_is_not_cut_off():
    assert_legible(PaperFigure("W" * 30 + "n" * 18 + ": Dice on degraded scans", [], 1), WIDTH, 2)


def test_a_cut_name_keeps_both_ends_and_its_marks():
    label = fitted("Multi-inputs U-Net with a parcellation, seed 7 [a,b]", 1.6, 7)
    assert label.startswith("Multi-") and label.endswith("seed 7 [a,b]")
    assert 1.45 < text_width(label, 7) <= 1.6
    alike = labels_within([f"{'a' * 40}{n}{'z' * 40}" for n in range(2)], 1, 7)
    assert [label[:4] for label in alike] == ["1. a", "2. a"]
    assert max(text_width(label, 7) for label in alike) <= 1


def test_bland_altman_draws_scans_with_the_limits_of_the_statistics(tmp_path):
    volumes = [("x", 50, 0), ("a", 10, 14), ("a", 20, 22), ("b", 5, 4), ("c", 8, 8)]
    volumes += [("d", 30, 25), ("e", 2, 3)]
    rows = [
        replace(row, subject=subject, reference_ml=reference, prediction_ml=predicted)
        for row, (subject, reference, predicted) in zip(
            simulated_rows(0, 0, cases=7, failures=1), volumes, strict=True
        )
    ]
    board = rank_board(load_entries([write_run(tmp_path, "one", rows)]))
    (axes,), (found,) = (
        BLAND_ALTMAN.draw(PlotInput(board)).axes,
        volume_agreements(board.matrices[0]),
    )
    _, dots, *lines = axes.lines
    assert dots.get_xydata().tolist() == [[12, 4], [21, 2], [4.5, -1], [8, 0], [27.5, -5], [2.5, 1]]
    levels = [line.get_ydata()[0] for line in lines]
    assert levels == [found.bias_ml, found.lower_limit_ml, found.upper_limit_ml]
    assert [text.get_text() for text in axes.texts] == ["−0.4 ± 5.9 ml", f"ICC {found.icc:.2f}"]


@pytest.mark.parametrize(("wild", "logarithmic"), [(25, False), (900, True)])
def test_bland_altman_panels_share_scales_that_hold_every_scan(tmp_path, wild, logarithmic):
    tables = [
        csv_of(
            tmp_path / f"{last}.csv", dice=[0.5] * 2, reference_ml=[9, 20], prediction_ml=[7, last]
        )
        for last in (22, wild)
    ]
    figure = BLAND_ALTMAN.draw(PlotInput(rank_board(load_entries(tables))))
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes}) == 1
    for axes in figure.axes:
        assert all(axes.viewLim.contains(*dot) for dot in axes.lines[1].get_xydata())
    assert any("logarithmic" in text.get_text() for text in figure.texts) == logarithmic
    if logarithmic:
        ticks = {t.get_text(): t.get_position()[1] for t in figure.axes[0].get_yticklabels()}
        height = max(axes.lines[1].get_ydata()[1] for axes in figure.axes)
        assert (height - ticks["100"]) / (ticks["100"] - ticks["10"]) == pytest.approx(
            np.log10(8.8)
        )


def test_bland_altman_says_which_entry_gives_no_volumes(tmp_path):
    full = csv_of(tmp_path / "full.csv", dice=[0.5], reference_ml=[2], prediction_ml=[3])
    board = rank_board(load_entries([full, csv_of(tmp_path / "bare.csv", dice=[0.4])]))
    plots = BLAND_ALTMAN.draw(PlotInput(board)).axes
    said = {axes.get_title("left"): [text.get_text() for text in axes.texts] for axes in plots}
    assert said == {"full": [], "bare": ["no volumes"]}


def test_the_significance_key_says_when_seeds_are_pooled(tmp_path):
    entries = load_entries(
        [
            write_run(tmp_path / f"{name}{seed}", name, simulated_rows(skill, seed), seed=seed)
            for skill, name in enumerate("ab")
            for seed in range(2)
        ]
    )
    for given, pooled in ((entries, False), (pool_seeds(entries), True)):
        figure = SIGNIFICANCE.draw(PlotInput(rank_board(given), "lesion", "dice"))
        key = " ".join(text.get_text() for text in printed_texts(figure))
        assert ("Seeds are pooled: a pair's p" in key) == pooled
