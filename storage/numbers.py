"""Numbers in a table, as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence

from ..errors import InputError

_NO_VALUE = {
    "", "nan", "-nan", "na", "n/a", "n.a.", "<na>", "null", "none", "-", "--", "–", "—", ".",
    "#n/a", "#div/0!", "#num!", "#value!",
}  # fmt: skip
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(?!\d))")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that some cell can only be using as its decimal mark."""
    if "," not in "".join(cells):
        return {"."}
    marks = set()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0 or cell[last] in marks or cell.count(cell[last]) > 1:
            continue
        if cell[last + 1 : last + 2].isdigit() and not _EITHER_WAY.fullmatch(cell):
            marks.add(cell[last])
    return marks


def number(cell: str, marks: set[str], *, percent: bool = False) -> float:
    """A cell's value, NaN if it has none. `marks` settles what `1,234` means in its table."""
    text = cell.casefold().replace("−", "-").replace("∞", "inf")
    if text in _NO_VALUE:
        return math.nan
    if text.endswith("%"):
        text, percent = text[:-1].rstrip(), True
    if "," in text or marks == {","} or not _PLAIN.fullmatch(text):
        text = _with_decimal_point(_GROUPING_SPACE.sub("", text), marks)
        if not _PLAIN.fullmatch(text):
            raise InputError("is not a number. Correct it, or leave it blank if there is no score")
    return float(text) / 100 if percent else float(text)


def _with_decimal_point(text: str, marks: set[str]) -> str:
    if _EITHER_WAY.fullmatch(text):
        if "," in text and len(marks) == 1:
            return text.replace(",", "." if marks == {","} else "")
        if "," in text or marks == {","}:
            raise InputError("can be read two ways. Use decimal points and no thousands marks")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")
