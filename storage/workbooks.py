"""The cells of an XLSX workbook, as text."""

import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import check_size

_ZERO_PADDED = re.compile("0{2,}")
_PERCENTAGE = re.compile(r"[0#.,\\ ]+%")


def read_sheets(content: bytes, path: Path) -> list[list[tuple[int, list[str]]]]:
    """For each visible sheet, its filled rows with their numbers."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [_rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its parser ran into.
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or .csv."
        ) from error


def _rows(sheet: Any) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some programs state a smaller range than they fill.
    rows = ([_shown(cell) for cell in row] for row in sheet.iter_rows())
    return [(number, cells) for number, cells in enumerate(rows, 1) if "".join(cells).strip()]


def _shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if type(value) in (int, float) and _PERCENTAGE.fullmatch(cell.number_format or ""):
        return f"{value * 100:.15g}%"  # A spreadsheet shows 85% by storing 0.85.
    if type(value) in (int, float) and value == int(value):
        # A spreadsheet shows 007 by storing 7 with the format 000.
        padded = _ZERO_PADDED.fullmatch(cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return str(value)
