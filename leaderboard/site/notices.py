"""Sentences on what a board leaves out, and on what it chose unasked."""

from collections.abc import Iterator, Mapping, Sequence

from ...benchmark.metrics.catalog import CONVENTIONS
from ...benchmark.statistics.metadata import BREAKDOWNS
from ...errors import listing
from ..overlays.gallery import Gallery
from ..tables.boards import Board
from ..tables.subgroups import GroupTable
from ..tables.tabulating import MOST_GROUPS_FILTERED


def groups_left_out(groups: Mapping[str, Sequence[GroupTable]]) -> Iterator[str]:
    for column, tables in groups.items():
        if not tables:
            yield f"Groups by {column}: all cases are in the same one."
        elif column not in BREAKDOWNS and len(tables[0].groups) > MOST_GROUPS_FILTERED:
            yield f"A filter by {column}: it has over {MOST_GROUPS_FILTERED} groups."


def cases_left_out(board: Board, gallery: Gallery, asked: Sequence[str]) -> list[str]:
    ids = board.matrices[0].cases["case"]
    drawn = {ids[case] for _, case in gallery.pictures}
    undrawn = [case for case in ids if case in asked and case not in drawn]
    why = "a picture takes a run's masks, its data set, and a site that publishes images."
    return [f"The pictures asked for, of {listing(undrawn)}: {why}"] if undrawn else []


def ranking_notes(board: Board) -> list[str]:
    """For a board whose author chose no metric."""
    convention = CONVENTIONS.get(board.matrices[0].convention or "")
    if not convention or not convention.rank_by:
        return []
    official = ",".join(convention.rank_by)
    if set(convention.rank_by) == set(board.ranking.metrics):
        return [f"Ranked by the metrics of {convention.name}: {official}. --metric chooses others."]
    return [f"Not ranked as {convention.name} is: score every entry with --metrics {official}."]


def metrics_left_out(board: Board) -> list[str]:
    held = dict.fromkeys(metric for entry in board.entries for metric in entry.metrics)
    lacking = [metric for metric in held if metric not in board.metrics]
    return [f"{', '.join(lacking)}: not every entry was scored on this."] if lacking else []
