"""Markdown and CSV."""

import re
from collections.abc import Callable
from pathlib import Path

from ...storage.tables import write_table
from .model import Paragraph, PrintedTable, Value


def markdown_text(text: str) -> str:
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    return re.sub(
        r"[&<>\\`*_\[\]|$~@]|:(?=\S)",
        lambda found: entities.get(found[0], f"\\{found[0]}"),
        " ".join(text.split()),
    )


def markdown_paragraph(text: str) -> str:
    """Its first characters must not make it a heading or a list."""
    return re.sub(r"^(\d*)([#+=.)-])", r"\1\\\2", markdown_text(text))


def numbered(paragraph: Paragraph) -> str:
    """With each citation as its number in brackets."""
    return "".join(part if isinstance(part, str) else f" [{part.number}]" for part in paragraph)


def inline(value: Value, text: Callable[[str], str], bold: str) -> str:
    """A value with its mark and interval on one line, escaped with `text`."""
    main = bold % text(value.text) if value.bold else text(value.text)
    return main + text(value.mark) + (f" ({text(value.interval)})" if value.interval else "")


def markdown_table(table: PrintedTable) -> str:
    header = [markdown_text(heading.title) for heading in table.headings]
    rule = [":--" if heading.left else "--:" for heading in table.headings]
    rows = [[inline(v, markdown_text, "**%s**") for v in line.values] for line in table.lines]
    grid = "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
    return "\n\n".join([grid, *map(markdown_paragraph, (table.caption, *table.notes))]) + "\n"


def write_csv(table: PrintedTable, path: Path) -> None:
    header = [f"{h.title} {field}".strip() for h in table.headings for field in h.fields]
    rows = (
        [*(item for value in line.values for item in value.exact or [value.text]), line.remarks]
        for line in table.lines
    )
    write_table(path, [*header, "remarks"], rows)
