"""A board's entries in each group of the columns that its author named."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ...benchmark.results.means import ALPHA
from ...benchmark.statistics.breakdowns import Breakdown, GroupTest, breakdowns
from .boards import Board, averaged
from .table_model import Choice
from .tabulating import regions_of


@dataclass(frozen=True)
class GroupTable:
    region: Choice
    breakdown: Breakdown

    @cached_property
    def tests(self) -> dict[str, GroupTest]:
        """By entry: whether its scores differ between the groups."""
        return {test.a: test for test in self.breakdown.tests if test.b is None}

    @cached_property
    def uneven_entries(self) -> set[str]:
        return {name for name, test in self.tests.items() if test.p_holm <= ALPHA}

    @cached_property
    def uneven_pairs(self) -> list[GroupTest]:
        """Those whose difference depends on the group."""
        return [t for t in self.breakdown.tests if t.b is not None and t.p_holm <= ALPHA]


def group_tables(board: Board, named: Sequence[str]) -> dict[str, list[GroupTable]]:
    """By column, a table for each region. A column with one group has none."""
    found: dict[str, list[GroupTable]] = {column: [] for column in named}
    for region, matrices in regions_of(board).items() if named else ():
        for breakdown in breakdowns(averaged(matrices), board.ranking.metrics[0], named):
            if breakdown.by in found:
                found[breakdown.by].append(GroupTable(region, breakdown))
    return found
