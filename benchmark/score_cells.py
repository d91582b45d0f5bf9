"""Numbers and column titles in a table of scores, as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from ..errors import InputError
from .metrics.catalog import METRICS, metric_names

_NO_VALUE = {
    "", "nan", "-nan", "na", "n/a", "n.a.", "<na>", "null", "none", "-", "--", "–", "—", ".",
    "#n/a", "#div/0!", "#num!", "#value!",
}  # fmt: skip
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(?!\d))")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNITS = "%|percent|pct|[cmuµμ]m[3³]?|m|ml|cc|vox|voxels?|px|pixels?|lesions|in|inch|inches"
_TITLE_WITH_UNIT = re.compile(
    rf"(.+?)(?:_?[(\[](?:in_)?({_UNITS})[)\]]|,?_?(?:in_)?(%)|_(?:in_)?(mm|cm|ml|percent|pct))",
    re.IGNORECASE,
)
_PERCENT = {"%", "percent", "pct"}
_SPELLINGS = {
    "dice": "dicecoefficient|dicecoef|dicesimilaritycoefficient|legacydice",
    "hd": "hausdorffdistance",
    "hd95": "(hd|hausdorff|hausdorffdistance)95|95(hd|hausdorff|hausdorffdistance)|legacyhd95",
    "lesion_dice": "lesionwise(score)?(dice|dsc)",
    "lesion_hd95": "lesionwise(score)?(hd|hausdorff)95",
    "lesion_f1": "lesionwisef1",
}


def squashed(title: str) -> str:
    """`SubjectID`, `subject-id` and `Subject ID` are one title."""
    return re.sub(r"[\W_]", "", title.casefold())


def without_unit(title: str) -> tuple[str, str]:
    match = _TITLE_WITH_UNIT.fullmatch(title)
    return (match[1], match[2] or match[3] or match[4]) if match else (title, "")


def metric_of(title: str) -> tuple[str, bool] | None:
    """The metric that a column holds, and whether in percent: `dsc_(%)` is Dice, in percent."""
    name, unit = without_unit(title)
    metric = known_metric(name) or known_metric(f"{name}_{unit}")
    if metric is None:
        return None
    own = METRICS[metric].unit
    if unit in ("", own) or (not own and unit in _PERCENT):
        return metric, unit in _PERCENT
    raise InputError(
        f"the column '{title}' is not plain {metric} in {own or 'fractions or percent'}. "
        f"Convert it and name it '{metric}', or delete it."
    )


@lru_cache(maxsize=1024)
def known_metric(name: str) -> str | None:
    plain = squashed(name).removesuffix("score")
    for metric in METRICS:
        if plain == squashed(metric) or re.fullmatch(_SPELLINGS.get(metric, metric), plain):
            return metric
    with suppress(InputError):
        names = metric_names([plain])
        return names[0] if len(names) == 1 else None
    return None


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
