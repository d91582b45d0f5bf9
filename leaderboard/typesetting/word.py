"""Word documents, with real tables that a journal's template can restyle."""

import re
from collections.abc import Sequence
from pathlib import Path

import docx
from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.shared import Mm, Pt
from docx.table import _Cell

from ...storage.files import atomic_file
from .model import PrintedTable, Value

_PAGE_MM, _MARGIN_MM = (210, 297), 20
_ROOM_PT = Mm(_PAGE_MM[0] - 2 * _MARGIN_MM).pt
_SIZE_PT = 8
_LETTER_PT, _PADDING_PT, _MOST_LETTERS = 4.3, 12, 24
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def write_word(path: Path, blocks: Sequence[str | PrintedTable]) -> None:
    """Paragraphs and tables, in order."""
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section = document.sections[0]
    section.page_width, section.page_height = map(Mm, _PAGE_MM)
    section.left_margin = section.right_margin = Mm(_MARGIN_MM)
    for block in blocks:
        if isinstance(block, str):
            document.add_paragraph(_clean(block))
        else:
            _add_table(document, block)
    with atomic_file(path) as staging:
        document.save(str(staging))


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub("", " ".join(text.split()))


def _add_table(document: Document, table: PrintedTable) -> None:
    widths = []
    for index, heading in enumerate(table.headings):
        texts = [t for v in table.column(index) for t in (v.text + v.mark, f"({v.interval})")]
        letters = max(map(len, (*texts, *heading.title.split())))
        widths.append(min(letters, _MOST_LETTERS) * _LETTER_PT + _PADDING_PT)
    for number, columns in enumerate(table.parts(widths, _ROOM_PT)):
        caption = document.add_paragraph("(continued)" if number else _clean(table.caption))
        caption.paragraph_format.keep_with_next = True
        caption.paragraph_format.space_before = Pt(10)
        _add_part(document, table, columns, widths)
    for note in table.notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(_clean(note)).font.size = Pt(_SIZE_PT)
        paragraph.paragraph_format.space_before = Pt(4)
        paragraph.paragraph_format.space_after = Pt(0)


def _add_part(
    document: Document, table: PrintedTable, columns: Sequence[int], widths: Sequence[float]
) -> None:
    grid = document.add_table(0, len(columns), "Table Grid")
    grid.autofit = False
    for column, index in zip(grid.columns, columns, strict=True):
        column.width = Pt(widths[index])
    groups = table.groups(columns)
    if any(group for group, _ in groups):
        cells = dict(zip(columns, grid.add_row().cells, strict=True))
        for group, run in groups:
            _fill(cells[run[0]].merge(cells[run[-1]]), Value(group), left=False)
    titles = [Value(heading.text) for heading in table.headings]
    header_rows = len(grid.rows) + 1
    for values in (titles, *(line.values for line in table.lines)):
        for cell, index in zip(grid.add_row().cells, columns, strict=True):
            _fill(cell, values[index], left=table.headings[index].left)
    # python-docx has no name for a header that repeats on every page.
    for row in list(grid.rows)[:header_rows]:
        row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))


def _fill(cell: _Cell, value: Value, *, left: bool) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if left else WD_ALIGN_PARAGRAPH.CENTER
    rest = value.mark + (f"\n({value.interval})" if value.interval else "")
    for text, bold in ((_clean(value.text), value.bold), (rest, False)):
        if text:
            run = paragraph.add_run(text)
            run.bold, run.font.size = bold or None, Pt(_SIZE_PT)
