"""Tables as people save them. Every cell stays text, so `007`, `NA` and `1e3` are ids."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ..errors import InputError, listing, nearest
from .files import write_text
from .text import decode, read_bytes

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_DELIMITERS = ",;\t|"
_ROWS_SEARCHED_FOR_HEADER = 50
_MISSPELT = 0.6
_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*(e[+-]?\d+)?|\.\d+|inf)", re.IGNORECASE)
_FORCED_TEXT = re.compile(r'="([^"]*)"')
_PADDING = " \t\r\n\u00a0\u200b\u202f\u3000"

Row = tuple[int, list[str]]
"""A line number and its cells."""
Naming = Callable[[Sequence[str]], list[str]]
"""From the names in a row that may be the header, the names to use instead."""


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]
    """Column names in lower case, with `_` for inner spaces."""
    rows: tuple[dict[str, str], ...]
    """Each has every column; a blank cell is `""`."""
    lines: tuple[int, ...]
    """The line of the file, or the row of the sheet, that each row came from."""
    delimiter: str = ""
    """Empty for a workbook, whose numbers always have a decimal point."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """Each column's title as it was typed."""


def column_name(title: str) -> str:
    return "_".join(title.strip(_PADDING).casefold().split())


def read_table(path: Path | str, required: Sequence[str] = (), naming: Naming = list) -> Table:
    """Read CSV, TSV or XLSX. The header is the first row that has every `required` column."""
    path = Path(path)
    content = read_bytes(path)
    if content.startswith(_OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    if content.startswith(_ZIP_MARK):
        from .workbooks import read_sheets

        sheets = read_sheets(content, path)
        rows = max(
            sheets, key=lambda sheet: _find_header(sheet, required, naming)[0][0], default=[]
        )
        return _table(path, rows, required, naming, "")
    text, delimiters = decode(content, path), _DELIMITERS
    if declared := _DECLARED_DELIMITER.match(text):
        text, delimiters = text[declared.end() :], declared[1]
    delimiter = max(
        delimiters, key=lambda mark: _find_header(_split(text, mark), required, naming)[0]
    )
    try:
        rows = list(_split(text, delimiter, check_quotes=True))
    except csv.Error as error:
        raise InputError(f"{path}, {error}. Close or remove the quotation mark.") from error
    return _table(path, rows, required, naming, delimiter)


def _split(text: str, delimiter: str, *, check_quotes: bool = False) -> Iterator[Row]:
    # An open quotation mark swallows all that follows it, this last line included.
    end = "\0"
    stream = io.StringIO(f"{text}\n{end}", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [end]:
                return
            if cells and cells[-1].endswith(end):
                raise csv.Error
            if any(cell.strip(_PADDING) for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if check_quotes:
            raise csv.Error(f"line {line}: a quoted cell never ends") from None


def _find_header(
    rows: Iterable[Row], required: Sequence[str], naming: Naming
) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits (required columns, then width), and its position."""
    best, position = (-1, 0), 0
    for index, (_, cells) in enumerate(islice(rows, _ROWS_SEARCHED_FOR_HEADER)):
        names = set(naming([column_name(cell) for cell in cells])) - {""}
        fit = (len(names.intersection(required)), len(names))
        if fit > best:
            best, position = fit, index
        if fit[0] == len(required) and len(names) > 1:
            break
    return best, position


def _table(
    path: Path, rows: list[Row], required: Sequence[str], naming: Naming, delimiter: str
) -> Table:
    if not rows:
        raise InputError(f"{path} is empty. It needs a header row, then the rows below it.")
    start = _find_header(rows, required, naming)[1]
    titles = [_cell_text(cell) for cell in rows[start][1]]
    names = naming([column_name(title) for title in titles])
    header = tuple(name for name in names if name)
    _check_header(path, header, required)
    records, lines = [], []
    for line, raw in rows[start + 1 :]:
        cells = [_cell_text(cell) for cell in raw]
        is_comment = len(header) > 1 and cells[0].startswith(("# ", "```")) and not any(cells[1:])
        if is_comment or cells == titles:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, but the header has {len(names)}. "
                f"Put quotation marks around a cell that contains '{delimiter}', or name the "
                "extra column."
            )
        cells += [""] * (len(names) - len(cells))
        records.append({name: cell for name, cell in zip(names, cells, strict=False) if name})
        lines.append(line)
    typed = {name: title for name, title in zip(names, titles, strict=True) if name}
    return Table(path, header, tuple(records), tuple(lines), delimiter, typed)


def _check_header(path: Path, header: Sequence[str], required: Sequence[str]) -> None:
    for name in required:
        if name not in header:
            spare = nearest(name, (other for other in header if other not in required), _MISSPELT)
            fix = f"Did you mean '{spare[:40]}'? Rename it" if spare else "Rename the right one"
            raise InputError(
                f"{path} has no column '{name}' (its header has "
                f"{listing(other[:40] for other in header)}). {fix}, or add the column."
            )
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise InputError(f"{path} has two columns named '{repeated[0]}'. Rename or remove one.")


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _cell_text(cell: str) -> str:
    text = cell.strip(_PADDING)
    if text.startswith("'") and _needs_guard(text[1:]):
        return text[1:]
    forced = _FORCED_TEXT.fullmatch(text) if text.startswith("=") else None
    return forced[1] if forced else text


def _written(cell: object) -> str:
    text = "" if cell is None else str(cell)
    return "'" + text if _needs_guard(text) else text


def write_table(path: Path | str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV atomically (TSV for `.tsv`). None is a blank cell.

    Text that a spreadsheet would run as a formula gets a leading `'`, which `read_table` removes.
    """
    path = Path(path)
    if path.suffix.lower() in {".xlsx", ".xls"}:
        raise InputError(f"{path}: tables are written as text. End the name in .csv or .tsv.")
    buffer = io.StringIO()
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\n")
    writer.writerows([_written(cell) for cell in row] for row in (header, *rows))
    write_text(path, buffer.getvalue())
