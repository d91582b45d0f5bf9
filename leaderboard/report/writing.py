"""From entries to the folder of a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...benchmark.results.wording import counted
from ...benchmark.statistics.breakdowns import Breakdown, breakdowns
from ...benchmark.statistics.entries import Entry, require_whole
from ...benchmark.statistics.metadata import grouping_name, with_groups
from ...benchmark.statistics.ranking import SCHEMES
from ...benchmark.statistics.seeds import pool_seeds, pooling_notes
from ...datasets.dataset import Dataset
from ...errors import InputError, listing
from ...storage.files import write_text
from ..overlays.datasets import Datasets, with_current_terms
from ..plots.case_grid import case_grid
from ..plots.manuscript import ManuscriptFigure, column_width, rainclouds
from ..plots.plot import NotDrawnError
from ..site.folder import site_folder
from ..tables.boards import Board, rank_board
from ..typesetting.latex import NEEDS, TWO_COLUMNS_PT, latex_table
from ..typesetting.latex_text import beyond_pdflatex, latex_paragraph, latex_text, with_macro
from ..typesetting.model import Paragraph, PrintedTable
from ..typesetting.plain import markdown_paragraph, markdown_table, numbered, write_csv
from ..typesetting.word import write_word
from ..wording import slugs
from .bibliography import Bibliography
from .methods_text import methods_text
from .tables import dataset_table, group_table, results_table

MAIN = "report.tex"

_PREAMBLE = r"""% Compile with: pdflatex report; bibtex report; pdflatex report; pdflatex report
\documentclass[a4paper]{article}
\usepackage[textwidth=176mm,textheight=262mm]{geometry}
\usepackage{booktabs,graphicx}
\usepackage[font=footnotesize]{caption}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\setlength{\emergencystretch}{8em}
\begin{document}
\section*{Methods}
\input{methods}
"""
_BIBLIOGRAPHY = "\\bibliographystyle{unsrt}\n\\bibliography{references}\n"


@dataclass(frozen=True, kw_only=True)
class ReportOptions:
    metrics: Sequence[str] | None = None
    rank_by: Sequence[str] | None = None
    scheme: str = SCHEMES[0]
    by: Sequence[str] = ()
    pool_seeds: bool = False
    datasets: Sequence[str | Path] = ()
    columns: int = 2
    images: bool = True


@dataclass(frozen=True)
class WrittenReport:
    board: Board
    files: list[str]
    notes: list[str]
    """For the author: what was left out, and what is still to be checked."""


def write_report(entries: Sequence[Entry], out: Path, options: ReportOptions) -> WrittenReport:
    column_width(options.columns)
    with site_folder(out, "report") as folder:
        board, notes = _board(entries, options)
        grouped = _breakdowns(board, options.by)
        notes += [
            f"All cases are in one group of {name}, so it has no table."
            for name in dict.fromkeys(map(grouping_name, options.by))
            if name not in grouped
        ]
        dataset, record = _dataset(board, options), board.record.dataset if board.record else None
        if record and isinstance(dataset, Dataset):
            record = with_current_terms(record, dataset)
        tables = {"dataset": dataset_table(board, list(grouped)), "results": results_table(board)}
        tables |= {f"by-{s}": group_table(board, grouped[by]) for by, s in slugs(grouped).items()}
        inputs = [_write_table(table, folder / "tables", name) for name, table in tables.items()]
        figures, left_out = _figures(board, dataset, options)
        _write_figures(figures, folder)
        cited = Bibliography()
        _write_methods(methods_text(board, record, list(grouped), cited), cited, folder)
        body = "".join(f"\\input{{{name}}}\n\\clearpage\n" for name in (*inputs, "figures"))
        references = _BIBLIOGRAPHY * bool(cited.listed()) + "\\clearpage\n"
        write_text(folder / MAIN, f"{_PREAMBLE}{references}{body}\\end{{document}}\n")
        notes += [*left_out, *cited.notes, *_unset_characters(folder)]
        files = sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())
    return WrittenReport(board, files, notes)


def _board(entries: Sequence[Entry], options: ReportOptions) -> tuple[Board, list[str]]:
    require_whole(entries)
    notes = []
    if options.pool_seeds:
        entries = pool_seeds(entries)
        notes += pooling_notes(entries)
    board = rank_board(entries, options.metrics, options.rank_by, options.scheme)
    if board.matrices[0].absent:
        raise InputError(
            "No reference and no prediction has a lesion, so there is nothing to report. Check "
            "the masks and the regions that the runs were scored with."
        )
    unshared = {metric for entry in entries for metric in entry.metrics} - set(board.metrics)
    if unshared and not options.metrics:
        notes.append(f"Not every entry has {listing(sorted(unshared))}, so that is left out.")
    matrices, said = with_groups(board.matrices, options.by, entries, options.datasets or None)
    return replace(board, matrices=matrices), [*notes, *said]


def _breakdowns(board: Board, by: Sequence[str]) -> dict[str, list[Breakdown]]:
    """For each grouping that was asked for, on the metrics that decide the rank."""
    asked = list(map(grouping_name, by))
    found: dict[str, list[Breakdown]] = {}
    for metric in board.ranking.metrics if asked else ():
        for matrix in board.matrices:
            for breakdown in breakdowns(matrix, metric, asked):
                found.setdefault(breakdown.by, []).append(breakdown)
    return {name: found[name] for name in asked if name in found}


def _dataset(board: Board, options: ReportOptions) -> Dataset | str:
    """The one that was scored, or why there is none. Another may still serve for its columns."""
    try:
        return Datasets([board], options.datasets).of(board)
    except InputError:
        if not options.by:
            raise
        return "--dataset is not exactly the data set that the entries record."


def _write_table(table: PrintedTable, folder: Path, name: str) -> str:
    """Returns what LaTeX is to input on a wide page."""
    write_text(folder / f"{name}.md", markdown_table(table))
    write_csv(table, folder / f"{name}.csv")
    write_word(folder / f"{name}.docx", [table])
    narrow = latex_table(table, label=f"tab:{name}")
    wide = latex_table(table, TWO_COLUMNS_PT, f"tab:{name}")
    versions: Mapping[str, str] = {name: narrow} | (
        {f"{name}.wide": wide} if wide != narrow else {}
    )
    for stem, latex in versions.items():
        write_text(folder / f"{stem}.tex", NEEDS + latex)
    return f"{folder.name}/{stem}.tex"


def _figures(
    board: Board, dataset: Dataset | str, options: ReportOptions
) -> tuple[list[ManuscriptFigure], list[str]]:
    usual = [*board.ranking.metrics, *(m for m in board.metrics if m == "hd95")]
    figures = rainclouds(board, options.columns, board.metrics if options.metrics else usual)
    notes = []
    if options.images and isinstance(dataset, str):
        notes.append(f"Left out. The grid of cases: {dataset}")
    elif options.images:
        try:
            figures.append(case_grid(board, options.columns, dataset=dataset))
        except NotDrawnError as reason:
            notes.append(f"Left out. {reason}")
    return figures, [*notes, *(warning for figure in figures for warning in figure.warnings)]


def _write_figures(figures: Sequence[ManuscriptFigure], folder: Path) -> None:
    floats, captions = [], []
    for each in figures:
        each.save(folder / "figures")
        kind = "figure" if each.figure.width == column_width(1) else "figure*"
        floats.append(
            f"\\begin{{{kind}}}[tp]\n\\centering\n\\includegraphics{{figures/{each.name}.pdf}}\n"
            f"\\caption{{{latex_text(each.caption)}}}\\label{{fig:{each.name}}}\n\\end{{{kind}}}\n"
        )
        captions.append(f"## {each.name}\n\n{markdown_paragraph(each.caption)}\n")
    write_text(folder / "captions.md", "\n".join(captions))
    write_text(folder / "figures.tex", with_macro("\n".join(floats)))


def _write_methods(paragraphs: Sequence[Paragraph], cited: Bibliography, folder: Path) -> None:
    plain = [*map(numbered, paragraphs), *cited.listed()]
    write_text(folder / "methods.md", "\n\n".join(map(markdown_paragraph, plain)) + "\n")
    write_word(folder / "methods.docx", plain)
    latex = "\n\n".join(map(latex_paragraph, paragraphs))
    write_text(folder / "methods.tex", with_macro(f"{latex}\n"))
    write_text(folder / "references.bib", cited.bibtex())


def _unset_characters(folder: Path) -> list[str]:
    sources = [*folder.rglob("*.tex"), folder / "references.bib"]
    rare = beyond_pdflatex("".join(path.read_text("utf-8") for path in sorted(sources)))
    if not rare:
        return []
    return [
        f"pdfLaTeX cannot set {counted(len(rare), 'character')} ({listing(rare)}), and prints each "
        f"as its code, such as [U+{ord(rare[0]):04X}]. Use XeLaTeX with a font that has them."
    ]
