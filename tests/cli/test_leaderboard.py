import re
import shutil
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

from lesionbench.datasets.loading import load_dataset
from lesionbench.leaderboard.overlays import gallery
from lesionbench.leaderboard.plots.figure import PaperFigure
from support.boards import shifted_run, simulated_rows, write_run
from support.cohorts import save, write_cohort


@pytest.fixture(autouse=True)
def unrendered_figures(monkeypatch):
    """Rendering takes most of a site's time, and the browser tests cover it."""

    def save_blank(figure, stem):
        stem.parent.mkdir(exist_ok=True)
        for extension in ("png", "pdf"):
            stem.with_name(f"{stem.name}.{extension}").touch()

    monkeypatch.setattr(PaperFigure, "save", save_blank)


@pytest.fixture
def cohort(tmp_path):
    folder = write_cohort(tmp_path / "cohort", side=16).parent
    (folder / "dataset.toml").write_text(
        'format = 1\nname = "cubes"\nmanifest = "manifest.csv"\n'
        'licence = "CC BY 4.0"\ncitation = "The cube makers"\n'
    )
    return folder


@pytest.fixture
def runs(tmp_path, cohort):
    dataset = load_dataset(cohort)
    private = {
        "command": f"bench run --dataset {cohort} --out {tmp_path}/runs/a",
        "settings": {"weights": f"{tmp_path}/weights.bin"},
    }
    shifted_run(tmp_path / "runs" / "a", "near", dataset, (0, 1), **private)
    shifted_run(tmp_path / "runs" / "b", "far", dataset, (1, 2, 3))
    return tmp_path / "runs"


@pytest.fixture
def site(tmp_path):
    return tmp_path / "site"


def text_of(site):
    return "".join(path.read_text("utf-8", "ignore") for path in site.rglob("*") if path.is_file())


def broken_links(site):
    return [
        (page.name, link)
        for page in site.rglob("*.html")
        for link in re.findall(r'(?:href|src)="([^"#]+)', page.read_text("utf-8"))
        if link != "data:," and not (page.parent / unescape(link)).is_file()
    ]


def test_a_site_has_pictures_with_credit_and_no_path_of_this_machine(bench, runs, site, tmp_path):
    outcome = bench("leaderboard", runs, "--out", site, "--json")
    assert outcome.code == 0
    (board,) = outcome.json["boards"]
    assert board["entries"] == [{"name": "near", "rank": 1}, {"name": "far", "rank": 2}]
    assert [reason.split(":")[0] for reason in board["left_out"]] == ["Lesion overlap maps"]
    for page, pictures in (("entries/near.html", 3), ("cases/b1.html", 2)):
        html = (site / page).read_text("utf-8")
        assert html.count("<img") == pictures
        assert "Licence: CC BY 4.0. The cube makers." in html
    assert "bench run --dataset cohort --out a" in text_of(site)
    assert str(tmp_path) not in text_of(site)
    assert broken_links(site) == []


def test_no_images_also_removes_those_of_an_earlier_site(bench, runs, site):
    bench("leaderboard", runs, "--out", site)
    assert list(site.rglob("*.jpg"))
    assert bench("leaderboard", runs, "--out", site, "--no-images").code == 0
    assert not list(site.rglob("*.jpg")) and not list(site.rglob("overla*"))
    assert broken_links(site) == []


def test_a_moved_cohort_is_left_out_until_it_is_given(bench, runs, cohort, site, tmp_path):
    moved = shutil.move(cohort, tmp_path / "moved")
    outcome = bench("leaderboard", runs, "--out", site)
    assert outcome.code == 0 and not list(site.rglob("*.jpg"))
    assert "--dataset" in outcome.err and "was not found" in text_of(site)
    bench("leaderboard", runs, "--out", site, "--dataset", moved)
    assert len(list(site.rglob("*.jpg"))) == 12


def test_a_cohort_whose_masks_changed_is_never_drawn(bench, runs, cohort, site):
    save(cohort / "a0" / "mask.nii.gz", np.ones((16,) * 3, np.uint8), np.diag([2.0, 2, 2, 1]))
    outcome = bench("leaderboard", runs, "--out", site)
    assert "has changed" in outcome.err and not list(site.rglob("*.jpg"))
    outcome = bench("leaderboard", runs, "--out", site, "--dataset", cohort)
    assert outcome.code == 2 and "not the data set" in outcome.err


def test_a_run_scored_against_a_plain_folder_draws_its_masks(bench, cohort, site, tmp_path):
    masks = tmp_path / "masks"
    masks.mkdir()
    for case in ("a0", "a1"):
        shutil.copy(cohort / case / "mask.nii.gz", masks / f"{case}.nii.gz")
    assert bench("score", masks, masks, "--out", tmp_path / "run", "--jobs", 1).code == 0
    outcome = bench("leaderboard", tmp_path / "run", "--out", site, "--dataset", masks)
    assert len(list(site.rglob("*.jpg"))) == 2
    assert "records no licence" in outcome.err
    assert str(tmp_path) not in text_of(site)


def test_a_folder_called_demo_does_not_hide_the_built_in_cohort(
    bench, cohort, site, tmp_path, monkeypatch
):
    dataset = replace(load_dataset(cohort), sources=("demo",))
    monkeypatch.setattr("lesionbench.datasets.demo.datasets.load_demo", {"demo": dataset}.get)
    monkeypatch.chdir(tmp_path)
    shifted_run(tmp_path / "demo" / "run", "one", dataset)
    bench("leaderboard", "demo", "--out", site)
    assert list(site.rglob("*.jpg"))


def test_lost_and_damaged_masks_cost_only_their_pictures(bench, runs, site):
    (runs / "a" / "predictions" / "a0.nii.gz").unlink()
    (runs / "b" / "predictions" / "a1.nii.gz").write_bytes(b"cut short")
    outcome = bench("leaderboard", runs, "--out", site)
    assert outcome.code == 0 and "2 overlays" in outcome.err
    assert len(list(site.rglob("*.jpg"))) == 10


def test_a_named_case_is_drawn_for_every_entry(bench, runs, site, monkeypatch):
    monkeypatch.setattr(gallery, "_most_disputed", lambda board: [])
    monkeypatch.setattr(gallery, "notable_cases", lambda *_: {})
    bench("leaderboard", runs, "--out", site, "--case", "b2")
    assert sorted(path.name for path in site.rglob("*.jpg")) == ["b2.far.jpg", "b2.near.jpg"]


def test_bare_tables_get_a_board_that_says_what_it_lacks(bench, site, tmp_path):
    (tmp_path / "mine.csv").write_text("case,dice\na,0.5\nb,0.7\n")
    (tmp_path / "yours.csv").write_text("case,dice,hd95\nb,0.6,3\na,0.4,2\n")
    outcome = bench("leaderboard", tmp_path / "mine.csv", tmp_path / "yours.csv", "--out", site)
    assert outcome.code == 0
    page = (site / "index.html").read_text("utf-8")
    for said in ("unchecked", "too few", "no data set", "give no volumes", "hd95: not every entry"):
        assert said in page
    assert not re.search(r"\b(nan|None|inf)\b", "".join(map(text_of, site.glob("[ce]*/"))) + page)
    assert broken_links(site) == []


def test_two_splits_give_two_boards_and_their_comparison(bench, site, tmp_path):
    for split in ("kfold", "cross-study"):
        write_run(
            tmp_path / "runs" / split, "net", simulated_rows(0, 0, 6, failures=1), split=split
        )
    outcome = bench("leaderboard", tmp_path / "runs", "--out", site, "--json")
    assert [board["split"] for board in outcome.json["boards"]] == ["cross-study", "kfold"]
    assert [board["entries"][0]["name"] for board in outcome.json["boards"]] == ["net", "net"]
    assert (site / "figures" / "within-against-cross.pdf").exists()
    assert broken_links(site) == []
    assert "secret" not in text_of(site)
    for path in (*site.rglob("*.html"), *site.rglob("table.*")):
        assert "synthetic" in path.read_text("utf-8").lower()


def test_a_run_that_failed_everywhere_still_gets_its_pages(bench, site, tmp_path):
    run = write_run(tmp_path / "run", "broken", simulated_rows(0, 0, 6, failures=6))
    assert bench("leaderboard", run, "--out", site).code == 0
    assert (site / "entries" / "broken.html").read_text("utf-8").count("failed: crash") == 6


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--metric", "dicee"], "Did you mean 'dice'"),
        (["--metric", "jaccard"], "has no jaccard scores"),
        (["--ranking", "wins"], "significant-wins"),
        (["--case", "case-001"], "Did you mean 'case-0001'"),
    ],
)
def test_bad_options_are_explained_and_write_nothing(bench, site, tmp_path, options, said):
    run = write_run(tmp_path / "run", "one", simulated_rows(0, 0, 3))
    outcome = bench("leaderboard", run, "--out", site, *options)
    assert outcome.code == 2 and said in outcome.err
    assert not site.exists()
