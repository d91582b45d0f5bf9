"""Intervals, costs and names as a board writes them, in every table, page and plot."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ..benchmark.results.wording import ABSENT, counted

SCHEME_PHRASES = {
    "rank-then-mean": "ranked on each case, then averaged",
    "mean-then-rank": "averaged over subjects, then ranked",
    "significant-wins": "ranked by the number of rivals beaten significantly",
}

_LONGEST_SLUG = 48
MARKS = re.compile(r"( \[[a-z]{1,2}(?:,[a-z]{1,2})*\])?$")


def score(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return ABSENT
    return f"{value:z.{digits}f}"


def signed(value: float | None, digits: int = 3) -> str:
    """A difference."""
    text = score(value, digits).replace("-", "−")
    return f"+{text}" if value and round(value, digits) > 0 else text


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ABSENT
    if seconds < 90:
        return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def memory(megabytes: float | None) -> str:
    if megabytes is None:
        return ABSENT
    return f"{megabytes:.0f} MB" if megabytes < 1000 else f"{megabytes / 1024:.1f} GB"


def span(low: float | None, high: float | None, digits: int = 0) -> str:
    """An interval, or nothing where there is none."""
    if low is None or high is None:
        return ""
    ends = dict.fromkeys(score(end, digits).replace("-", "−") for end in (low, high))
    return (" to " if low < 0 else "–").join(ends)


def ranges(numbers: Iterable[int]) -> str:
    """Rising numbers with runs joined, as in 1–3, 5."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    return ", ".join(span(run[0], run[-1]) for run in runs)


def sample(n_cases: int, n_subjects: int) -> str:
    cases = counted(n_cases, "case")
    return cases if n_cases == n_subjects else f"{cases} of {counted(n_subjects, 'subject')}"


def marked(name: str, marks: str) -> str:
    return f"{name} [{marks}]" if marks else name


def shortened(name: str, most: int = 32) -> str:
    """One line of at most `most` letters, and any marks. Names often differ only at their end."""
    name, marks, *_ = MARKS.split(" ".join(name.split()), maxsplit=1)
    return (name if len(name) <= most else f"{name[: most - 13]}…{name[-12:]}") + (marks or "")


def slugs(names: Iterable[str]) -> dict[str, str]:
    """A distinct file name for each name, safe in a URL and on any file system."""
    found: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = re.sub(r"[^a-z0-9]+", "-", plain)[:_LONGEST_SLUG].strip("-") or "x"
        if re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", stem):  # Devices on Windows.
            stem += "-x"
        slug, number = stem, 1
        while slug in taken:
            number += 1
            slug = f"{stem}-{number}"
        taken.add(slug)
        found[name] = slug
    return found
