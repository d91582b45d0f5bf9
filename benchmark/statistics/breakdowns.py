"""The comparison again within each group of cases, and each entry's groups against each other."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby

import numpy as np

from .describe import EntrySummary, describe
from .groups import Group, case_groups
from .matrix import ScoreMatrix, direction
from .pairs import Pair, all_differences, compare_pairs, sample_size_note
from .significance import holm, kruskal_wallis_p, rank_sum

# Beyond this the tests between groups run into thousands, and none survives the correction.
_MOST_GROUPS_CONTRASTED = 12
SMALL_GROUP = 10


@dataclass(frozen=True)
class GroupResult:
    name: str
    label: str
    summaries: list[EntrySummary]
    pairs: list[Pair]
    note: str | None
    small: bool
    """It has fewer than ten subjects."""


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
class GroupTest:
    """Whether an entry's scores differ between the groups or, with `b`, a − b does."""

    a: str
    b: str | None
    n_subjects: int
    n_left_out: int
    """Subjects with scans in several groups, and those who are alone in theirs."""
    p_kruskal_wallis: float
    p_holm: float
    """Corrected over the entries, or over the pairs."""


@dataclass(frozen=True)
class Breakdown:
    by: str
    metric: str
    region: str
    groups: list[GroupResult]
    contrasts: list[Contrast]
    worst: dict[str, str]
    """The name of the group in which each entry has its worst mean."""
    tests: list[GroupTest]
    """Only for a grouping that was asked for."""


def breakdowns(
    matrix: ScoreMatrix, metric: str, asked: Collection[str] = (), seed: int = 0
) -> list[Breakdown]:
    found = []
    for by, run_of_groups in groupby(case_groups(matrix), lambda group: group.by):
        groups = list(run_of_groups)
        results = [_within(matrix.select(group.members), group, metric) for group in groups]
        means = direction(metric) * np.array([[s.mean for s in r.summaries] for r in results])
        worst = dict(zip(matrix.names, (groups[n].name for n in means.argmin(0)), strict=True))
        few = len(groups) <= _MOST_GROUPS_CONTRASTED
        contrasts = _contrasts(matrix, groups, metric) if few else []
        tests = group_tests(matrix, groups, metric, seed) if by in asked else []
        found.append(Breakdown(by, metric, matrix.region, results, contrasts, worst, tests))
    return found


def _within(part: ScoreMatrix, group: Group, metric: str) -> GroupResult:
    pairs = compare_pairs(part, metric, permutation=False)
    note = sample_size_note(part.n_subjects, len(pairs)) if pairs else None
    small = part.n_subjects < SMALL_GROUP
    return GroupResult(group.name, group.label, describe(part, metric), pairs, note, small)


def group_tests(
    matrix: ScoreMatrix, groups: Sequence[Group], metric: str, seed: int
) -> list[GroupTest]:
    subjects = matrix.cases["subject"]
    memberships = Counter(subject for group in groups for subject in set(subjects[group.members]))
    apart = (subjects.map(memberships) == 1).to_numpy()
    parts = [matrix.select(group.members & apart) for group in groups]
    units = [part.by_subject(metric) for part in parts if part.n_subjects > 1]
    if len(units) < 2:
        return []
    tested = sum(each.shape[1] for each in units)
    entries = [(name, None) for name in matrix.names], units
    pairs = list(combinations(matrix.names, 2)), list(map(all_differences, units))
    tests = []
    for names, values in (entries, pairs):
        p = kruskal_wallis_p(values, seed) if names else np.empty(0)
        tests += [
            GroupTest(a, b, tested, len(memberships) - tested, float(raw), float(corrected))
            for (a, b), raw, corrected in zip(names, p, holm(p), strict=True)
        ]
    return tests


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
