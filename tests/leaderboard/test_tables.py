import csv
import json
from dataclasses import asdict

import pandas as pd
import pytest
from pydantic import TypeAdapter
from scipy import stats

from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.leaderboard.privacy import public_command, public_value
from lesionbench.leaderboard.site.pages import environment
from lesionbench.leaderboard.tables.boards import rank_board, sort_onto_boards
from lesionbench.leaderboard.tables.exports import write_tables
from lesionbench.leaderboard.tables.table_model import BoardTable
from lesionbench.leaderboard.tables.tabulating import table_of
from lesionbench.leaderboard.tables.transfer import transfers
from lesionbench.leaderboard.typesetting.latex_text import latex_text
from lesionbench.leaderboard.typesetting.plain import markdown_text
from lesionbench.leaderboard.wording import ranges, slugs
from support.boards import AWKWARD_NAMES, SIMULATED, simulated_rows, simulated_runs, write_run


@pytest.fixture(scope="module")
def entries(tmp_path_factory):
    return load_entries(simulated_runs(tmp_path_factory.mktemp("runs"), AWKWARD_NAMES))


@pytest.fixture(scope="module")
def table(entries):
    return table_of(rank_board(entries))


def test_a_filtered_cell_is_the_mean_and_t_interval_of_those_cases(entries, table):
    scores = pd.read_csv(entries[1].path / "scores.csv")
    largest = scores.reference_ml > scores.reference_ml.quantile(1 / 3)
    for study, size, cases in (
        ("study:south", "", scores.study == "south"),
        ("", "lower", ~largest),
    ):
        view = next(v for v in table.views if (v.study.key, v.size.key) == (study, size))
        cell = next(row for row in view.rows if row.name == entries[1].name).cells[0]
        dice = scores.dice[cases]
        assert view.n_cases == len(dice)
        assert cell.mean == pytest.approx(dice.mean())
        interval = stats.ttest_1samp(dice, 0).confidence_interval()
        assert (cell.low, cell.high) == pytest.approx(interval)


def test_rows_carry_rank_failures_and_cost(table):
    rows = table.views[0].rows
    assert [row.name for row in rows] == list(AWKWARD_NAMES)
    assert [row.failures for row in rows] == [0, 0, 0, 0, 2]
    details = rows[3].details
    assert (details.seconds, details.seconds_per_case, details.memory_mb) == (108, 2, 1536)


def test_twins_share_the_lead_and_a_poor_entry_does_not(tmp_path):
    skills = {"one": 1, "twin": 1, "poor": -2}
    runs = [write_run(tmp_path / n, n, simulated_rows(skill, 0)) for n, skill in skills.items()]
    rows = table_of(rank_board(load_entries(runs))).views[0].rows
    assert [(r.rank, r.leading, r.tied_ranks) for r in rows] == [
        (1, True, (1,)),
        (1, True, (1,)),
        (3, False, ()),
    ]


def test_regions_are_averaged_and_also_shown_alone(tmp_path):
    run = write_run(tmp_path, "one", simulated_rows(0, 0, regions=("WT", "ET")))
    views = table_of(rank_board(load_entries([run])), by_study=False, by_size=False).views
    assert [view.region.key for view in views] == ["", "WT", "ET"]
    both, whole, enhancing = (view.rows[0].cells[0].mean for view in views)
    assert both == pytest.approx((whole + enhancing) / 2) != whole


def test_standings_for_a_hidden_phase_hold_no_case_study_or_volume(entries):
    public = table_of(rank_board(entries, metrics=["dice"]), by_study=False, by_size=False)
    text = json.dumps(asdict(public))
    assert not any(secret in text for secret in ("case-0", "north", " ml", "hd95", "bench run"))
    assert TypeAdapter(BoardTable).validate_json(text) == public
    macro = environment().get_template("table.html").module.board_table
    assert macro(json.loads(text)) == macro(public)


def test_names_stay_text_in_csv_markdown_and_latex(table, tmp_path):
    write_tables(table, tmp_path)
    with (tmp_path / "table.csv").open(encoding="utf-8") as file:
        names = [row["entry"] for row in csv.DictReader(file)][:4]
    assert names == [AWKWARD_NAMES[0], "'=SUM(A1)", "a_b & c", "$x$"]
    latex = (tmp_path / "table.tex").read_text("utf-8")
    for escaped in (r"\textless{}script\textgreater{}", r"a\_b \& c", r"\$x\$", r"95\%"):
        assert escaped in latex
    assert latex.isascii()
    assert "Bold is the best mean" in latex and "resizebox" not in latex
    assert latex_text("a---b\n~") == r"a-{}-{}-b \textasciitilde{}"


@pytest.mark.parametrize("name", [*AWKWARD_NAMES, "[a](b)", "**a** `b` ~~c~~", "&amp;"])
def test_markdown_renders_a_name_as_it_was_typed(name):
    from markdown_it import MarkdownIt

    table = f"| entry |\n|--|\n| {markdown_text(name)} |"
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(table)
    cell = [token for token in tokens if token.type == "inline"][-1]
    assert [(part.type, part.content) for part in cell.children] == [("text", name)]


def test_each_cohort_split_track_and_convention_has_its_own_board(tmp_path):
    other_cohort = SIMULATED.model_copy(update={"name": "other", "fingerprint": "6" * 64})
    runs = {
        "masks": {"split": None},
        "a": {},
        "b": {},
        "folds": {"split": "kfold"},
        "clicks": {"track": "interactive"},
        "elsewhere": {"dataset": other_cohort},
        "monai": {"convention": "monai"},
    }
    folders = [write_run(tmp_path / n, n, simulated_rows(0, 0), **f) for n, f in runs.items()]
    boards = sort_onto_boards(load_entries(folders))
    assert [[entry.name for entry in board.entries] for board in boards] == [
        ["a", "b", "masks"],
        ["folds", "masks"],
        ["clicks"],
        ["elsewhere"],
        ["monai"],
    ]
    assert "conventions differ" in boards[-1].set_apart[0]


def test_a_table_with_fewer_cases_is_set_apart_and_not_intersected(entries, tmp_path):
    pd.read_csv(entries[0].path / "scores.csv")[1:].to_csv(tmp_path / "short.csv", index=False)
    whole, short = sort_onto_boards(load_entries([tmp_path / "short.csv", *entries]))
    assert len(whole.entries) == len(entries)
    assert "lacks case-0000" in short.set_apart[0]


def test_only_runs_of_one_recipe_pair_up_across_splits(tmp_path):
    across = simulated_rows(0, 0)
    held_out = simulated_rows(1, 1)[:9]
    runs = [
        write_run(tmp_path / "1", "net", across),
        write_run(tmp_path / "2", "net", held_out, split="holdout"),
        write_run(tmp_path / "3", "net", across, split="kfold", profile="paper"),
    ]
    (pair,) = transfers(load_entries(runs), "dice")
    assert (pair.name, pair.across.n_cases) == ("net", 9)
    assert pair.across.mean == pytest.approx(sum(row.values["dice"] for row in across[:9]) / 9)
    assert pair.within.mean == pytest.approx(sum(row.values["dice"] for row in held_out) / 9)


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("bench run --dataset /home/ann/data/atlas/", "bench run --dataset atlas/"),
        ("bench run --dataset='/home/ann b/my data/m.csv'", "bench run --dataset=m.csv"),
        ("bench run --method /srv/ann/net.py:Net", "bench run --method net.py:Net"),
        ("bench score 'C:\\Users\\ann\\masks' ~/refs/a", "bench score masks a"),
        ("bench run --set weights=/mnt/ann/w.bin", "bench run --set weights=w.bin"),
        ("bench run --container a.example/b/c:1 --out runs/a", None),
        ("bench run --split A+B:C --scheduler tcp://node:8786", None),
    ],
)
def test_commands_lose_absolute_folders_and_nothing_else(typed, shown):
    assert public_command(typed) == (shown or typed)


def test_nested_settings_lose_absolute_folders():
    assert public_value({"a": ["/home/ann/x.nii", 0.5]}) == "a: [x.nii, 0.5]"


def test_file_names_are_distinct_on_any_file_system():
    names = ["Net", "net", "net-2", "../..", "脳", "CON"]
    assert list(slugs(names).values()) == ["net", "net-2", "net-2-2", "x", "x-2", "con-x"]
    assert ranges([1, 2, 3, 5, 7, 8]) == "1–3, 5, 7–8"
