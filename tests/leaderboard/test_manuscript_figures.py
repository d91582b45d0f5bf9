from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageColor

from lesionbench.benchmark.results.rows import write_scores
from lesionbench.benchmark.runs.store import RunFolder, load_run
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.benchmark.statistics.seeds import pool_seeds
from lesionbench.datasets.loading import load_dataset
from lesionbench.errors import InputError
from lesionbench.leaderboard.overlays.drawing import FALSE, FOUND, MISSED
from lesionbench.leaderboard.plots import figure as figure_module
from lesionbench.leaderboard.plots.case_grid import case_grid
from lesionbench.leaderboard.plots.manuscript import COLUMN_WIDTHS, TALLEST, rainclouds
from lesionbench.leaderboard.plots.plot import NotDrawnError
from lesionbench.leaderboard.tables.boards import rank_board
from lesionbench.leaderboard.tables.footnotes import SYNTHETIC
from support.boards import shifted_run, simulated_rows, write_run
from support.cohorts import write_cohort
from support.figures import BETA, CHINESE, assert_legible, hard_names, printed_texts

SIZES = [2, pytest.param(13, marks=pytest.mark.slow), pytest.param(40, marks=pytest.mark.slow)]


def board_of(folder, names, regions=("WT", "TC", "ET")):
    runs = [
        write_run(folder / str(n), name, simulated_rows(-n / 5, n, regions=regions, failures=n % 2))
        for n, name in enumerate(names)
    ]
    return rank_board(load_entries(runs))


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return load_dataset(
        write_cohort(tmp_path_factory.mktemp("grid") / "cohort", per_study=3, studies=tuple("abc"))
    )


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("count", SIZES)
def test_rainclouds_fit_their_columns_and_lose_no_panel(tmp_path, count, columns):
    board = board_of(tmp_path, hard_names(count))
    by_region = rainclouds(board, columns, ["hd95"])
    by_metric = rainclouds(board, columns, ["dice", "precision", "hd", "assd"], ["TC"])
    for figures, panels in ((by_region, 3), (by_metric, 4)):
        assert len({each.name for each in figures}) == len(figures)
        assert sum(len(each.figure.axes) for each in figures) == panels
        for each in figures:
            assert_legible(each.figure, COLUMN_WIDTHS[columns], TALLEST)


@pytest.mark.slow
def test_entries_beyond_a_page_go_on_in_another_figure(tmp_path):
    figures = rainclouds(board_of(tmp_path, [f"net-{n}" for n in range(47)], ["lesion"]), 1)
    assert [len(each.figure.axes[0].get_yticks()) for each in figures] == [24, 23]
    assert "Entries 25–47 of 47." in figures[1].caption


def test_a_panel_shows_its_regions_cases_on_the_scale_of_all(tmp_path):
    board = board_of(tmp_path, ["one"])
    (drawn,) = rainclouds(board, 2, ["hd"], ["ET", "WT"])
    values = {matrix.region: matrix.values["hd"][0].tolist() for matrix in board.matrices}
    dots = {
        axes.get_title("left"): axes.lines[0].get_xdata().tolist() for axes in drawn.figure.axes
    }
    assert list(dots.items()) == [(region, values[region]) for region in ("ET", "WT")]
    assert len({axes.get_xlim() for axes in drawn.figure.axes}) == 1


def test_words_go_in_the_caption_and_fonts_are_truetype(tmp_path, monkeypatch):
    monkeypatch.setattr(figure_module, "_FALLBACK_FONTS", ())
    runs = [
        write_run(tmp_path / "a", BETA, simulated_rows(1, 0), remarks=["Tuned on one study."]),
        write_run(tmp_path / "b", CHINESE, simulated_rows(0, 1, failures=1)),
    ]
    (drawn,) = rainclouds(rank_board(load_entries(runs)), 1)
    for words in ("24 cases", "Crosses: failed", SYNTHETIC, "[a] Tuned on one study.", CHINESE):
        assert words in drawn.caption
    assert not drawn.figure.texts
    assert {f"{BETA} [a]", "□" * 6} < {text.get_text() for text in printed_texts(drawn.figure)}
    assert CHINESE in drawn.warnings[0] and BETA not in drawn.warnings[0]
    png, pdf = drawn.save(tmp_path / "out")
    with Image.open(png) as picture:
        assert (picture.width, round(picture.info["dpi"][0])) == (990, 300)
    assert b"/FontFile2" in pdf.read_bytes() and b"/Type3" not in pdf.read_bytes()


@pytest.mark.parametrize(
    ("choice", "offered"),
    [({"columns": 3}, "1, 2"), ({"regions": ["x"]}, "WT"), ({"metrics": ["lesion_f1"]}, "dice")],
)
def test_an_unknown_choice_is_refused(tmp_path, choice, offered):
    with pytest.raises(InputError, match=offered):
        rainclouds(board_of(tmp_path, ["one"]), **choice)


def tiles(drawn):
    return [axes for axes in drawn.figure.axes if axes.images]


def painted(axes, colour):
    return (np.asarray(axes.images[0].get_array()) == ImageColor.getrgb(colour)).all(axis=-1)


@pytest.mark.parametrize(("columns", "most"), [(1, 6), (2, 14)])
@pytest.mark.parametrize("count", SIZES)
def test_the_grid_fits_its_columns_and_says_who_is_left_out(
    tmp_path, dataset, count, columns, most
):
    runs = [
        shifted_run(tmp_path / str(n), name, dataset) for n, name in enumerate(hard_names(count))
    ]
    drawn = case_grid(rank_board(load_entries(runs)), columns, dataset=dataset)
    assert_legible(drawn.figure, COLUMN_WIDTHS[columns], TALLEST)
    assert sum(bool(axes.get_xlabel()) for axes in tiles(drawn)) == 3 * min(count, most)
    assert (f"The {most} best-ranked entries" in drawn.caption) == (count > most)


def test_the_grid_takes_percentiles_of_all_entries_and_one_slice_a_row(tmp_path, dataset):
    shifts = range(len(dataset.cases))
    runs = [
        shifted_run(tmp_path / "a", "exact", dataset, (0,)),
        shifted_run(tmp_path / "b", "off", dataset, shifts),
    ]
    board = rank_board(load_entries(runs))
    drawn = case_grid(board, dataset=replace(dataset, licence="CC0"))
    dice, ids = board.matrices[0].values["dice"][1], board.matrices[0].cases["case"]
    assert len(ids) == 9
    for row, (role, place) in enumerate((("90th", 7), ("median", 4), ("10th", 1))):
        case = np.argsort(dice, kind="stable")[place]
        reference, exact, off = tiles(drawn)[3 * row :][:3]
        assert f"{role}, {ids[case]} " in drawn.caption
        assert (exact.get_xlabel(), off.get_xlabel()) == ("1.000", f"{dice[case]:.3f}")
        assert painted(reference, MISSED).any()
        assert (painted(reference, MISSED) == painted(exact, FOUND)).all()
        assert painted(off, FALSE).any() and not painted(exact, FALSE).any()
    assert "Licence: CC0." in drawn.caption


def test_the_grid_shows_failures_and_the_scores_of_the_seed_that_it_draws(tmp_path, dataset):
    runs = [
        shifted_run(tmp_path / str(seed), "net", dataset, (seed,), seed=seed) for seed in (0, 2)
    ]
    runs += [shifted_run(tmp_path / name, name, dataset) for name in ("broken", "tidied")]
    failed = [replace(row, status="failed", failure="crash") for row in load_run(runs[2]).rows]
    write_scores(RunFolder(runs[2]).scores, failed)
    for case in dataset.cases:
        RunFolder(runs[3]).prediction(case.id).unlink()
    drawn = case_grid(rank_board(pool_seeds(load_entries(runs))), dataset=dataset)
    assert [axes.get_xlabel() for axes in tiles(drawn)] == ["", "1.000", "failed"] * 3
    assert not painted(tiles(drawn)[2], FOUND).any()
    assert "lack of stored masks: 1 entry." in drawn.caption and "first one" in drawn.caption


def test_the_grid_needs_the_data_set(tmp_path):
    with pytest.raises(NotDrawnError, match="--dataset"):
        case_grid(board_of(tmp_path, ["one"]))
