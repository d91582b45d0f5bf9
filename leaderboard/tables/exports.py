"""A board's table as CSV, Markdown and LaTeX, in which a name is only ever text."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ...storage.files import write_text
from ...storage.tables import write_table
from ..wording import SCHEME_PHRASES, duration, memory, ranges, sample, score, span
from .footnotes import keyed, with_marks
from .table_model import BoardTable, Cell, Column, View

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "`": r"\textasciigrave{}",
    "–": "--",
    "−": "$-$",
    "α": r"$\alpha$",
    "×": r"$\times$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
}


def write_tables(table: BoardTable, folder: Path) -> None:
    """`table.csv` has every filter's rows; `table.md` and `table.tex` have a table per region."""
    header = ["region", "study", "size", "rank", "rank_low", "rank_high", "entry"]
    header += ["tied_with_ranks", "n_cases", "n_subjects", "n_failed"]
    header += [c.metric + end for c in table.columns for end in ("", "_ci_low", "_ci_high")]
    header += ["profile", "seconds", "seconds_per_case", "peak_memory_mb", "checked", "synthetic"]
    header += ["prompts", "training_known", "remarks", "validation"]
    write_table(folder / "table.csv", header, _csv_rows(table))
    whole = [view for view in table.views if not view.study.key and not view.size.key]
    write_text(folder / "table.md", "\n".join(_markdown(table, view) for view in whole))
    tables = "\n".join(_latex(table, view) for view in whole)
    write_text(folder / "table.tex", "% Needs \\usepackage{booktabs,graphicx}.\n" + tables)


def latex_text(text: str) -> str:
    # Hyphens in a row would be set as a dash.
    pieces = re.split(r"(?<=-)(?=-)", " ".join(text.split()))
    return "{}".join(piece.translate(str.maketrans(_LATEX)) for piece in pieces)


def markdown_text(text: str) -> str:
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    return re.sub(
        r"[&<>\\`*_\[\]|$~@]|:(?=\S)",
        lambda found: entities.get(found[0], f"\\{found[0]}"),
        " ".join(text.split()),
    )


def _csv_rows(table: BoardTable) -> Iterator[list[object]]:
    for view in table.views:
        study = view.study.label if view.study.key else ""
        for row in view.rows:
            details = row.details
            yield [
                *(view.region.key, study, view.size.key, row.rank),
                *(row.rank_interval or (None, None)),
                *(row.name, "; ".join(map(str, row.tied_ranks))),
                *(view.n_cases, view.n_subjects, row.failures),
                *(value for cell in row.cells for value in (cell.mean, cell.low, cell.high)),
                *(details.profile, details.seconds, details.seconds_per_case, details.memory_mb),
                *(str(flag).lower() for flag in (details.checked, table.synthetic)),
                details.prompts,
                str(details.training_known).lower(),
                " ".join(note.text for note in table.footnotes if row.name in note.entries),
                details.validation,
            ]


def _grid(table: BoardTable, view: View, text: Callable[[str], str], bold: str) -> list[list[str]]:
    """The header and the rows, escaped with `text`. A column with nothing in it is left out."""

    def estimate(cell: Cell, column: Column) -> str:
        mean = score(cell.mean, column.digits)
        interval = text(span(cell.low, cell.high, column.digits))
        return (bold % mean if cell.best else mean) + (f" ({interval})" if interval else "")

    titles = [f"{c.label} ({c.unit})" if c.unit else c.label for c in table.columns]
    header = ["Rank", "Entry", *titles, "Tied with rank", "Failed", "Profile", "Time", "Memory"]
    rows = []
    for row in view.rows:
        details = row.details
        interval = f" ({span(*row.rank_interval)})" if row.rank_interval else ""
        name = with_marks(table.footnotes, row.name)
        rest = [ranges(row.tied_ranks), str(row.failures), details.profile or ""]
        rest.append("" if details.seconds is None else duration(details.seconds))
        rest.append("" if details.memory_mb is None else memory(details.memory_mb))
        estimates = map(estimate, row.cells, table.columns)
        rows.append([text(f"{row.rank}{interval}"), text(name), *estimates, *map(text, rest)])
    kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
    return [[row[index] for index in kept] for row in (header, *rows)]


def _caption(table: BoardTable, view: View) -> str:
    region = f", {view.region.label}" if len(table.regions) > 1 else ""
    return (
        f"{sample(view.n_cases, view.n_subjects)}{region}. Means over subjects, with 95% "
        f"intervals in brackets. Rank follows {', '.join(table.ranked_by)}: "
        f"{SCHEME_PHRASES[table.scheme]}. {view.note}"
    )


def _markdown(table: BoardTable, view: View) -> str:
    header, *rows = _grid(table, view, markdown_text, "**%s**")
    rule = [":--", ":--", *["--:"] * (len(header) - 2)]
    lines = [f"| {' | '.join(cells)} |" for cells in (header, rule, *rows)]
    notes = [_caption(table, view), *map(keyed, table.footnotes)]
    return "\n\n".join(["\n".join(lines), *map(_markdown_paragraph, notes)]) + "\n"


def _markdown_paragraph(text: str) -> str:
    """Its first characters must not make it a heading or a list."""
    return re.sub(r"^(\d*)([#+=.)-])", r"\1\\\2", markdown_text(text))


def _latex(table: BoardTable, view: View) -> str:
    header, *rows = _grid(table, view, latex_text, r"\textbf{%s}")
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{latex_text(_caption(table, view))}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{ll{'r' * (len(header) - 2)}}}",
            r"\toprule",
            " & ".join(header) + r" \\",
            r"\midrule",
            *(" & ".join(cells) + r" \\" for cells in rows),
            r"\bottomrule",
            r"\end{tabular}}",
            *(
                rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {latex_text(keyed(note))}}}"
                for note in table.footnotes
            ),
            r"\end{table*}",
            "",
        ]
    )
