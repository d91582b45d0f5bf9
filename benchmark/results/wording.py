"""Scores, titles and counts as they are put to people, in a terminal, a notebook or a page."""

import math

from ..metrics.catalog import METRICS
from .rows import DEFAULT_REGION

ABSENT = "–"

_DIGITS_BY_UNIT = {"": 3, "ml": 3, "mm": 2}


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def metric_title(metric: str, region: str = DEFAULT_REGION) -> str:
    """As in "Dice", "HD95 (mm)" and "ET Dice"."""
    label, unit = METRICS[metric].label, METRICS[metric].unit
    title = label if unit in ("", "lesions") else f"{label} ({unit})"
    return title if region == DEFAULT_REGION else f"{region} {title}"


def score_text(
    metric: str, value: float | None, extra_digits: int = 0, *, undefined: str = ABSENT
) -> str:
    """A metric's value, with as many digits as its unit deserves."""
    if value is None or math.isnan(value):
        return undefined
    return f"{value:z.{_DIGITS_BY_UNIT.get(METRICS[metric].unit, 1) + extra_digits}f}"


def p_text(p: float | None) -> str:
    if p is None:
        return ABSENT
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def number_text(value: float | None, *, signed: bool = False) -> str:
    if value is None:
        return ABSENT
    sign = "+" if signed and value else ""
    if 0 < abs(value) < 5e-4:
        return f"{value:{sign}.1g}"
    return f"{value:{sign}.{3 if abs(value) < 10 else 1}f}"


def estimate_text(
    value: float, low: float | None, high: float | None, *, signed: bool = False
) -> str:
    """A value, followed by its interval if it has one."""
    point, *ends = (number_text(number, signed=signed) for number in (value, low, high))
    return point if low is None else f"{point} [{', '.join(ends)}]"
