"""The report and a board's table, set by LaTeX."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from lesionbench.api.report import report
from lesionbench.benchmark.methods.runnable import MethodRecord
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.datasets.loading import load_dataset
from lesionbench.leaderboard.tables.boards import rank_board
from lesionbench.leaderboard.tables.exports import write_tables
from lesionbench.leaderboard.tables.tabulating import table_of
from support.boards import AWKWARD_NAMES, shifted_run, simulated_rows, write_run
from support.cohorts import write_cohort

PROGRAMS = ("pdflatex", "bibtex", "pdftohtml")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not all(map(shutil.which, PROGRAMS)),
        reason="Needs LaTeX and pdftohtml: texlive-latex-recommended, lmodern and poppler-utils.",
    ),
]

NAMES = (
    "β-VAE (Dice ≥ 0.5)",
    "脑卒中分割",
    "nnUNetTrainer__nnUNetResEncUNetLPlans__3d_fullres_with_a_long_tail",
    'Müller–Łukasz "ą" 50% #1 ~^',
    "W" * 40,
    *AWKWARD_NAMES,
    *(f"method-{number}" for number in range(30)),
)
ZOOM = 3


def write_runs(folder, count, regions):
    return [
        write_run(
            folder / f"run-{n}",
            name,
            simulated_rows(1 - 2 * n / count, n, regions=regions, failures=n == count - 1),
            method=MethodRecord(id=name, source="file", citation=f"{name}, 2020" * (n < 10)),
            remarks=[f"A remark on {name}. " * 3] * (n % 3 == 1),
        )
        for n, name in enumerate(NAMES[:count])
    ]


def set_pages(folder, stem, engine="pdflatex"):
    """The text of pages on which nothing is overfull, off the paper, or under 7 pt."""

    def run(*command):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-2000:]
        return done.stdout

    latex = (engine, "-interaction=nonstopmode", "-halt-on-error", stem)
    run(*latex)
    if (folder / "references.bib").exists():
        run("bibtex", stem)
        run(*latex)
        run(*latex)
    log = (folder / f"{stem}.log").read_text(errors="replace")
    assert not re.findall("(?:Overfull|Float too large|Missing char|There were undefined).*", log)
    xml = run("pdftohtml", "-xml", "-i", "-stdout", "-zoom", str(ZOOM), f"{stem}.pdf")
    pages = ElementTree.fromstring(re.sub("[\x00-\x08\x0b-\x1f]", "", xml))
    assert min(int(font.get("size")) for font in pages.iter("fontspec")) >= 7 * ZOOM
    for page in pages.iter("page"):
        for text in page.iter("text"):
            assert int(text.get("left")) + int(text.get("width")) < int(page.get("width"))
            assert int(text.get("top")) + int(text.get("height")) < int(page.get("height"))
    return " ".join("".join(text.itertext()) for text in pages.iter("text"))


def write_article(folder, options, inputs):
    body = "".join(rf"\input{{{name}}}" for name in inputs)
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs,lmodern}}"
    (folder / "article.tex").write_text(rf"{preamble}\begin{{document}}Text.{body}\end{{document}}")


@pytest.mark.parametrize(
    ("count", "regions"), [(2, ("lesion",)), (13, ("WT", "TC", "ET")), (40, ("lesion",))]
)
def test_the_report_fits_its_pages(tmp_path, count, regions):
    paper = report(write_runs(tmp_path, count, regions), out=tmp_path / "paper", by="tertile")
    text = set_pages(paper.path, "report")
    assert "β" in text and "≥" in text and "[U+8111]" in text
    assert "methods on 24 cases" in " ".join(text.split())
    assert all(name in text for name in NAMES[10:count])
    tables = [f"../paper/tables/{name}.tex" for name in ("dataset", "results", "by-tertile")]
    (tmp_path / "narrow").mkdir()
    write_article(tmp_path / "narrow", "10pt", tables)
    set_pages(tmp_path / "narrow", "article")


def test_the_grid_of_cases_fits_its_page(tmp_path):
    dataset = load_dataset(write_cohort(tmp_path / "cohort", side=16))
    runs = [shifted_run(tmp_path / f"{n}", NAMES[n], dataset, (n % 3, 1)) for n in range(13)]
    assert "Reference" in set_pages(report(runs, out=tmp_path / "paper").path, "report")


@pytest.mark.parametrize(
    ("engine", "options"),
    [("pdflatex", "10pt"), ("pdflatex", "12pt"), ("pdflatex", "twocolumn"), ("xelatex", "10pt")],
)
def test_a_boards_table_fits_any_article(tmp_path, engine, options):
    if not shutil.which(engine):
        pytest.skip(f"Needs {engine}.")
    board = rank_board(load_entries(write_runs(tmp_path, 40, ("lesion",))))
    write_tables(table_of(board, by_study=False, by_size=False), tmp_path)
    write_article(tmp_path, options, ["table"])
    text = set_pages(tmp_path, "article", engine)
    assert "ASSD" in text and "method-29" in text
