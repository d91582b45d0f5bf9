import json
import re

import pandas as pd
import pytest

import lesionbench
from lesionbench.leaderboard.plots.figure import PaperFigure
from support import small_cohort
from support.boards import shifted_run, simulated_rows, write_run
from support.cohorts import save, write_cohort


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


def text_of(page):
    return " ".join(re.sub(r"<[^>]*>", "", page.read_text("utf-8")).split())


def headline(tmp_path, entries, **options):
    frames = {
        name: pd.DataFrame({"case": list("abcdefghij")[: len(dice)], "dice": dice})
        for name, dice in entries.items()
    }
    return text_of(lesionbench.write_leaderboard(frames, out=tmp_path, **options).index)


def test_the_headline_gives_the_ranks_reason_and_names_ties(tmp_path):
    text = headline(tmp_path, {"steady": [0.6, 0.6, 0.1], "lucky": [0.5, 0.5, 0.9]})
    assert "steady ranks first, with the best average of its ranks on each case, but" in text
    assert "lucky has the best mean Dice, 0.633." in text
    text = headline(tmp_path, {"a": [0.6] * 10, "b": [0.6] * 10, "c": [0.1] * 10})
    assert "a and b share first place, and differ significantly from the other entry." in text


def test_a_title_heads_the_board_and_an_undrawn_case_is_named(tmp_path):
    text = headline(tmp_path, {"a": [0.6, 0.5]}, title="Stroke 2026", case="b")
    assert "<h1>Stroke 2026</h1>" in (tmp_path / "index.html").read_text("utf-8")
    assert "Unchecked scores" not in text
    assert "The pictures asked for, of b:" in text


def test_a_difference_that_loses_its_sign_says_so(tmp_path):
    scores = pd.DataFrame({"case": ["a", "b"], "dice": 0.5, "volume_difference_ml": [-3.0, 1.0]})
    site = lesionbench.write_leaderboard(scores, out=tmp_path)
    assert site.to_frame()["volume_difference_ml"][0] == 2
    assert any("counts by its size" in remark for remark in site.remarks)


def test_a_recent_challenges_metrics_decide_unless_others_are_chosen(tmp_path):
    one = pd.DataFrame({"case": ["a", "b"], "dice": 0.9, "lesion_dice": 0.4, "lesion_hd95": 9.0})
    two = one.assign(dice=0.8, lesion_dice=0.6, lesion_hd95=3.0)
    entries = {"one": one.assign(convention="brats24"), "two": two.assign(convention="brats24")}
    (board,) = lesionbench.write_leaderboard(entries, out=tmp_path).boards
    assert board.ranks == {"two": 1, "one": 2}
    assert any("lesion_dice,lesion_hd95" in note for note in board.notes)
    (board,) = lesionbench.write_leaderboard(entries, out=tmp_path, metrics="dice").boards
    assert board.ranks == {"one": 1, "two": 2}


def test_only_named_columns_are_published_and_raters_are_no_entries(tmp_path):
    dataset = lesionbench.load_dataset(small_cohort.write_cohort(tmp_path / "cohort"))
    run = shifted_run(tmp_path / "run", "net", dataset, shifts=(0, 1, 0, 2))
    site = lesionbench.write_leaderboard(run, out=tmp_path / "site", by="sex")
    (board,) = site.boards
    document = json.loads(json.dumps(board.document(), allow_nan=False))
    (breakdown,) = document["groups"]
    means = {g["name"].lower(): g["summaries"][0]["mean"] for g in breakdown["groups"]}
    assert means == {"f": 1, "m": 0.625}
    assert not {"f", "m"} & {size.key.lower() for size in board.table.sizes}
    assert list(board.ranks) == ["net"]
    assert list(document["raters"][0]["raters"]) == ["mask", "b", "c"]
    text = text_of(site.index)
    assert "worst 0.625" in text and "not shown either way" in text
    pages = [path for path in site.index.parent.rglob("*.*") if path.suffix != ".jpg"]
    assert not any("poor" in path.read_text("utf-8") for path in pages)


def test_bare_tables_take_their_columns_from_a_given_data_set(tmp_path):
    manifest = small_cohort.write_cohort(tmp_path / "cohort")
    scores = pd.DataFrame({"case": ["007", "008", "7", "x9"], "dice": [0.1, 0.2, 0.3, 0.4]})
    options = {"out": tmp_path / "site", "dataset": manifest}
    site = lesionbench.write_leaderboard(scores, by="grade", **options)
    labels = [choice.label for choice in site.boards[0].table.studies]
    assert labels == ["all cases", "grade: 3", "grade: 4", "grade: missing"]
    with pytest.raises(lesionbench.InputError, match="no column 'age'"):
        lesionbench.write_leaderboard(scores, by="age", **options)


def test_seeds_are_one_entry_on_each_board_with_the_failures_of_all(tmp_path):
    rows = [simulated_rows(seed, seed, 6, failures=seed) for seed in range(2)]
    runs = [
        write_run(tmp_path / f"{split}{seed}", "net", rows[seed], seed=seed, split=split)
        for split in ("cross-study", "random")
        for seed in range(2)
    ]
    site = lesionbench.write_leaderboard(runs, out=tmp_path / "site", pool_seeds=True)
    assert [board.ranks for board in site.boards] == [{"net": 1}] * 2
    mean = sum(row.values["dice"] for own in rows for row in own) / 12
    assert site.to_frame()["dice"].tolist() == pytest.approx([mean] * 2)
    text = text_of(next(site.index.parent.rglob("net.html")))
    assert "The mean of 2 seeds" in text and "pictures are of the first" in text
    assert "case-0000 failed: crash" in text


def test_an_entrys_page_shows_volumes_and_a_change_in_the_wrong_direction(tmp_path):
    visits = {"case": ["v1", "v2"], "subject": "p", "dice": 0.5}
    scores = pd.DataFrame({**visits, "reference_ml": [44, 25], "prediction_ml": [30, 35]})
    lesionbench.write_leaderboard({"net": scores}, out=tmp_path)
    text = text_of(tmp_path / "entries" / "net.html")
    assert "lesion−2.00" in text
    assert "0 of 1+24.00" in text
    assert "v1 → v2lesion44.0 → 25.030.0 → 35.0" in text


def test_a_run_cut_from_maps_shows_its_curves_and_meets_the_raters_with_its_masks(tmp_path):
    manifest = small_cohort.write_cohort(tmp_path / "cohort")
    for number, case in enumerate(("007", "008", "7", "x9")):
        rater_b = small_cohort.cube(number + 1)
        save(tmp_path / "maps" / f"{case}.nii.gz", (0.1 + 0.3 * rater_b).astype("f4"))
    maps = {"soft": tmp_path / "maps", "threshold": 0.3}
    lesionbench.score_folders(None, manifest, out=tmp_path / "net", **maps)
    site = lesionbench.write_leaderboard(tmp_path / "net", out=tmp_path / "site")
    assert "../figures/froc/net.png" in (tmp_path / "site/entries/net.html").read_text("utf-8")
    (standing,) = site.document()["boards"][0]["raters"][0]["standings"]
    assert [gap["difference"] for gap in standing["differences"]] == [0.25, 0, 0.25]

    (tmp_path / "cohort" / "008" / "c.nii.gz").unlink()
    (board,) = lesionbench.write_leaderboard(tmp_path / "net", out=tmp_path / "site").boards
    (why,) = (sentence for sentence in board.left_out if "raters" in sentence)
    assert "rater c" in why and str(tmp_path) not in why
