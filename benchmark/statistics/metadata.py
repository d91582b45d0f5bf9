"""What a data set knows of the entries' cases, and scores do not: its columns as groups."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ...datasets.dataset import Dataset
from ...errors import InputError, listing
from ...storage.numbers import decimal_marks, number
from ...storage.tables import column_name
from ..runs.reopening import DatasetLike, open_sources
from .entries import Entry
from .matrix import ScoreMatrix

BREAKDOWNS = ("study", "tertile", "size")
"""The groupings that scores carry themselves."""
GROUP_PREFIX = "by:"
"""Begins the name of a column of a matrix's cases that holds each case's group."""
MISSING = "missing"

# "None" and "unknown" can be answers, as to a question about treatment.
_NO_VALUE = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "-", MISSING}
_MOST_NUMBERS_AS_GROUPS = 5
_MOST_GROUPS = 100
_MOST_COLUMNS_LISTED = 30


def dataset_holding(
    cases: Iterable[str], entries: Sequence[Entry], given: DatasetLike | None = None
) -> Dataset:
    """The given data set, or else one that a run records. Cases are matched by their ids."""
    wanted = set(cases)
    if given:
        dataset = open_sources(given)
        if lacking := sorted(wanted - dataset.by_id.keys()):
            raise InputError(
                f"{dataset.name} lacks the case {listing(lacking)}. Give --dataset the data set "
                "that the entries were scored on."
            )
        return dataset
    recorded = dict.fromkeys(tuple(e.run.record.dataset.sources) for e in entries if e.run)
    for sources in recorded:
        try:
            dataset = open_sources(sources)
        except (InputError, OSError):
            continue
        if wanted <= dataset.by_id.keys():
            return dataset
    why = "is not where the runs recorded it" if recorded else "is not on record"
    raise InputError(f"The entries' data set {why}. Give it with --dataset.")


def grouping_name(typed: str) -> str:
    """`age` for `Age:40,60`."""
    return column_name(typed.partition(":")[0])


def with_groups(
    matrices: Sequence[ScoreMatrix],
    by: str | Iterable[str],
    entries: Sequence[Entry],
    given: DatasetLike | None = None,
) -> tuple[list[ScoreMatrix], list[str]]:
    """The matrices with each case's group for each `COLUMN` or `COLUMN:CUT,CUT`, and notes.

    No other column of the entries' data set reaches them.
    """
    wanted = [typed for typed in ([by] if isinstance(by, str) else by) if not _is_own(typed)]
    if not wanted:
        return list(matrices), []
    cases = matrices[0].cases["case"].tolist()
    dataset = dataset_holding(cases, entries, given)
    rows = [{column_name(c): text for c, text in dataset[case].metadata.items()} for case in cases]
    known = sorted({column for row in rows for column in row})
    columns: dict[str, pd.Categorical] = {}
    notes = []
    for typed in dict.fromkeys(wanted):
        column = grouping_name(typed)
        if column not in known:
            raise InputError(
                f"{dataset.name} has no column '{column}' with a value for these cases. Choose "
                f"among {listing([*BREAKDOWNS, *known], _MOST_COLUMNS_LISTED)}, or give --dataset "
                "a manifest that has it."
            )
        if GROUP_PREFIX + column in columns:
            raise InputError(f"The column '{column}' is named twice. Keep one.")
        groups, said = _grouped(column, [row.get(column, "").strip() for row in rows], _cuts(typed))
        columns[GROUP_PREFIX + column] = groups
        notes += said
    return [replace(one, cases=one.cases.assign(**columns)) for one in matrices], notes


def _is_own(typed: str) -> bool:
    if grouping_name(typed) in BREAKDOWNS and ":" in typed:
        raise InputError(f"'{typed}' cannot be cut. Write {grouping_name(typed)} alone.")
    return grouping_name(typed) in BREAKDOWNS


def _cuts(typed: str) -> list[float] | None:
    column, colon, text = typed.partition(":")
    if not colon:
        return None
    cuts = [_number(part.strip(), {"."}) for part in text.split(",")]
    if not np.isfinite(cuts).all():
        raise InputError(f"Cannot read the cuts in '{typed}'. Write them as in {column}:40,60.")
    return sorted(set(cuts))


def _number(cell: str, marks: set[str]) -> float:
    try:
        return number(cell, marks)
    except InputError:
        return math.nan


def _grouped(
    column: str, cells: Sequence[str], cuts: list[float] | None
) -> tuple[pd.Categorical, list[str]]:
    """Numbers come first, in their order, then words, and missing values last."""
    filled = Counter(cell for cell in cells if cell.casefold() not in _NO_VALUE)
    marks = decimal_marks(list(filled))
    numbers = {cell: value for cell in filled if math.isfinite(value := _number(cell, marks))}
    words = {cell: count for cell, count in filled.items() if cell not in numbers}
    if cuts and not numbers:
        raise InputError(f"The column '{column}' holds no numbers to cut. Write {column} alone.")
    notes = []
    if cuts is None and len(set(numbers.values())) > max(_MOST_NUMBERS_AS_GROUPS, len(words)):
        values = [numbers[cell] for cell in cells if cell in numbers]
        thirds = np.quantile(values, [1 / 3, 2 / 3], method="higher").tolist()
        cuts = sorted({cut for cut in thirds if cut > min(values)}) or sorted({*values})[1:2]
        notes.append(
            f"The numbers in '{column}' are cut into thirds, as far as ties allow. To choose the "
            f"cuts, write {column}:{','.join(f'{cut:.12g}' for cut in cuts)}."
        )
    if cuts and words:
        notes.append(f"In '{column}', {listing(words)} is no number, and is a group of its own.")
    groups = _number_groups(numbers, cuts) | _word_groups(words)
    if merged := [f"'{word}' as '{groups[word]}'" for word in words if groups[word] != word]:
        notes.append(f"In '{column}', letter case and spaces do not count: {listing(merged)}.")
    order = [*dict.fromkeys(groups.values()), MISSING]
    if len(order) > _MOST_GROUPS + 1:
        raise InputError(
            f"The column '{column}' has {len(order) - 1} values, and the limit is {_MOST_GROUPS} "
            "groups. Add a column to the manifest that gathers them into fewer."
        )
    return pd.Categorical([groups.get(cell, MISSING) for cell in cells], order), notes


def _number_groups(numbers: Mapping[str, float], cuts: list[float] | None) -> dict[str, str]:
    ascending = sorted(numbers, key=numbers.__getitem__)
    if not cuts:
        return {cell: f"{numbers[cell]:.12g}" for cell in ascending}
    ends = [f"{cut:.12g}" for cut in cuts]
    between = (f"{low} to under {high}" for low, high in pairwise(ends))
    bins = [f"under {ends[0]}", *between, f"{ends[-1]} and over"]
    return {cell: bins[np.searchsorted(cuts, numbers[cell], side="right")] for cell in ascending}


def _word_groups(counts: Mapping[str, int]) -> dict[str, str]:
    """Each spelling's group bears the commonest spelling."""
    plain = {word: " ".join(word.casefold().split()) for word in counts}
    usual = {plain[word]: word for word in sorted(counts, key=lambda word: (counts[word], word))}
    return {word: usual[plain[word]] for word in sorted(counts, key=plain.__getitem__)}
