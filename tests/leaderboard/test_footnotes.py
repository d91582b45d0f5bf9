"""Every caveat stands beside the scores, in every output."""

import re
from dataclasses import replace
from html import unescape

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from lesionbench.benchmark.runs.store import load_run
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.datasets.loading import load_dataset
from lesionbench.leaderboard import run_figures
from lesionbench.leaderboard.plots.figure import PaperFigure, labels_of
from lesionbench.leaderboard.privacy import public_text
from lesionbench.leaderboard.tables.boards import rank_board
from lesionbench.leaderboard.tables.footnotes import figure_notes, footnotes_for, footnotes_of
from lesionbench.leaderboard.tables.tabulating import table_of
from support.boards import shifted_run, simulated_rows, write_run
from support.cohorts import save, write_cohort

WRONG = "these scores are wrong"
RELEASED_MESSAGE = (
    "/home/Jane Doe/masks/c.nii.gz was resampled onto its reference's grid. A reference has the "
    f"label 4, which BraTS 2023's regions leave out. Up to BraTS 2021 it is tumour, and {WRONG}."
)
AWKWARD = r"# <script>50% of $x_1$ in /home/jane/data/x.csv & \input{y}"


@pytest.fixture
def figures(monkeypatch):
    """The text of each figure that is saved, by its name."""
    texts = {}

    def keep_text(figure, stem):
        found = figure.findobj(lambda artist: hasattr(artist, "get_text"))
        texts[stem.name] = " ".join(artist.get_text() for artist in found)
        return []

    monkeypatch.setattr(PaperFigure, "save", keep_text)
    return texts


def released_rows(seed):
    return [replace(row, message=RELEASED_MESSAGE) for row in simulated_rows(seed, 0, cases=8)]


def test_caveats_reach_every_page_table_and_figure(bench, tmp_path, figures):
    runs, site = tmp_path / "runs", tmp_path / "site"
    write_run(runs / "a", "trained", simulated_rows(0, 0, cases=8), remarks=[AWKWARD])
    write_run(runs / "b", "old", released_rows(1), split=None)
    bare = write_run(tmp_path / "c", "c", simulated_rows(2, 0, cases=8)) / "scores.csv"
    outcome = bench("leaderboard", runs, bare, "--out", site, "--json")
    names = ("index.html", "cases/case-0001.html", "table.md", "table.tex", "table.csv")
    files = {name: (site / name).read_text("utf-8") for name in names}
    remarks = outcome.json["remarks"]
    outputs = {**files, **figures, "terminal": outcome.err, "json": " ".join(remarks)}
    assert {"raincloud-dice", "rank-stability", "bland-altman", "significance-dice"} < set(outputs)
    for name, text in outputs.items():
        for caveat in (WRONG, "Training unknown", "Unchecked provenance", "Synthetic", "x.csv"):
            assert caveat in text, (name, caveat)
        assert not re.search("jane|Jane|Doe/", text), name
    assert all(re.search(r"old \[a(,[a-z])*\]", text) for text in figures.values())
    assert remarks[0].startswith("old: In all 8 cases")
    rows = pd.read_csv(site / "table.csv").groupby("entry")["remarks"].first()
    assert rows.str.contains(WRONG).to_dict() == {"old": True, "scores": False, "trained": False}
    assert WRONG in (site / "entries/old.html").read_text("utf-8")
    assert WRONG not in (site / "entries/trained.html").read_text("utf-8")
    assert "<script>50" not in files["index.html"] + files["table.md"]
    assert public_text(AWKWARD) in unescape(files["index.html"])
    assert r"50\% of \$x\_1\$ in x.csv \& \textbackslash{}input" in files["table.tex"]


def test_what_all_entries_share_is_said_once_without_a_mark(tmp_path):
    options = {"split": None, "track": "interactive", "remarks": ["Shared."]}
    runs = [write_run(tmp_path / n, n, simulated_rows(0, 0, cases=4), **options) for n in "ab"]
    footnotes = footnotes_of(load_entries(runs))
    assert {footnote.mark for footnote in footnotes} == {""}
    assert [footnote.text.split()[0] for footnote in footnotes] == [
        *("Synthetic", "Interactive", "Training", "Had", "Shared."),
    ]


def test_blank_scores_are_a_footnote_on_their_entry(tmp_path):
    for name, last in (("whole", "3"), ("gaps", "")):
        (tmp_path / f"{name}.csv").write_text(f"case,dice,hd95\na,0.5,2\nb,0.6,{last}\n")
    footnotes = table_of(rank_board(load_entries(sorted(tmp_path.glob("*.csv"))))).footnotes
    assert [note.entries for note in footnotes if "blank" in note.text] == [("gaps",)]


def test_a_crowded_figure_stays_legible_and_keeps_the_warning():
    caveats = {f"e{n}": [f"Remark {n}. " * 20] for n in range(40)}
    caveats["e39"].append(f"Long {'words ' * 300} {WRONG}.")
    notes = figure_notes(footnotes_for(caveats))
    assert sum(map(len, notes)) < 1700
    assert f"[a] As the board's table explains, {WRONG}." in notes
    assert "34 more remarks" in notes[-1]
    assert labels_of(["x" * 50 + "-end [a,ab]"], 20) == ["xxxxxxx…xxxxxxxx-end [a,ab]"]


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("/a/My Data/c.nii.gz has 2/3, and /b/d.nii too.", "c.nii.gz has 2/3, and d.nii too."),
        (r"See C:\Users\Jane Doe\c.nii (and ~/work/d.nii).", "See c.nii (and d.nii)."),
        ("TP / FP, and/or 1/2.", "TP / FP, and/or 1/2."),
    ],
)
def test_paths_leave_a_remark_and_its_words_stay(text, public):
    assert public_text(text) == public


def test_a_runs_own_figures_carry_its_caveats(tmp_path, figures, monkeypatch):
    dataset = load_dataset(write_cohort(tmp_path / "cohort", side=16))
    run = load_run(shifted_run(tmp_path / "run", "a", dataset, split=None, remarks=["Beware."]))
    captions = []
    monkeypatch.setattr(
        run_figures, "captioned", lambda picture, _, notes: captions.append(notes) or picture
    )
    run_figures.write_run_figures(run, dataset)
    assert len(captions) == 3
    for text in (figures["raincloud"], *map(" ".join, captions)):
        assert "Beware." in text and "Training unknown" in text


@pytest.mark.parametrize("shift_mm", [239, 30])
def test_a_mask_away_from_its_scan_is_not_drawn(bench, tmp_path, figures, shift_mm):
    manifest = write_cohort(tmp_path / "cohort", side=16, per_study=2)
    for path in manifest.parent.glob("*/mask.nii.gz"):
        image = nib.load(path)
        affine = image.affine.copy()
        affine[0, 3] += shift_mm
        save(path, np.asarray(image.dataobj).copy(), affine)
    dataset, why = load_dataset(manifest), "lies away from its scan"
    run = load_run(shifted_run(tmp_path / "run", "a", dataset))
    (explanation,) = run_figures.write_run_figures(run, dataset)
    assert why in explanation.read_text()
    assert why in bench("leaderboard", run.path, "--out", tmp_path / "site").err
    assert not list(tmp_path.glob("site/overlays/*"))
    assert why in (tmp_path / "site/cases/a0.html").read_text("utf-8")
    bench("data", "check", manifest, "--report", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert why in report and "<img" not in report
