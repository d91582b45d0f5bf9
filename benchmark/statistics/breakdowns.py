"""The comparison again within each group of cases, and each entry's groups against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .describe import EntrySummary, describe
from .groups import BREAKDOWNS, Group, case_groups
from .matrix import ScoreMatrix
from .pairs import Pair, compare_pairs, sample_size_note
from .significance import holm, rank_sum

# Beyond this the tests between groups run into thousands, and none survives the correction.
_MOST_GROUPS_CONTRASTED = 12


@dataclass(frozen=True)
class GroupResult:
    name: str
    label: str
    summaries: list[EntrySummary]
    pairs: list[Pair]
    note: str | None


@dataclass(frozen=True)
class Contrast:
    """One entry in two groups of different subjects, by the rank-sum test."""

    entry: str
    a: str
    b: str
    n_a: int
    n_b: int
    n_left_out: int
    """Subjects with scans in both groups, who would make the groups dependent."""
    median_difference: float
    rank_biserial: float
    p_rank_sum: float
    p_holm: float
    """Corrected over this entry's pairs of groups."""


@dataclass(frozen=True)
class Breakdown:
    by: str
    metric: str
    region: str
    groups: list[GroupResult]
    contrasts: list[Contrast]


def breakdowns(matrix: ScoreMatrix, metric: str) -> list[Breakdown]:
    every = case_groups(matrix)
    return [
        Breakdown(
            by,
            metric,
            matrix.region,
            [_within(matrix.select(group.members), group, metric) for group in groups],
            _contrasts(matrix, groups, metric) if len(groups) <= _MOST_GROUPS_CONTRASTED else [],
        )
        for by in BREAKDOWNS
        if (groups := [group for group in every if group.by == by])
    ]


def _within(part: ScoreMatrix, group: Group, metric: str) -> GroupResult:
    pairs = compare_pairs(part, metric, permutation=False)
    note = sample_size_note(part.n_subjects, len(pairs)) if pairs else None
    return GroupResult(group.name, group.label, describe(part, metric), pairs, note)


def _contrasts(matrix: ScoreMatrix, groups: Sequence[Group], metric: str) -> list[Contrast]:
    subjects = matrix.cases["subject"]
    by_entry: list[list[Contrast]] = [[] for _ in matrix.names]
    for one, other in combinations(groups, 2):
        shared = set(subjects[one.members]) & set(subjects[other.members])
        apart = ~subjects.isin(shared).to_numpy()
        parts = [matrix.select(group.members & apart) for group in (one, other)]
        if not all(part.n_cases for part in parts):
            continue
        units = [part.by_subject(metric) for part in parts]
        for found, name, a, b in zip(by_entry, matrix.names, *units, strict=True):
            p, effect = rank_sum(a, b)
            gap = float(np.median(a) - np.median(b))
            found.append(
                Contrast(name, one.name, other.name, len(a), len(b), len(shared), gap, effect, p, p)
            )
    return [
        replace(contrast, p_holm=float(p))
        for found in by_entry
        for contrast, p in zip(found, holm(np.array([c.p_rank_sum for c in found])), strict=True)
    ]
