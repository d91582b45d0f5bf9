"""Wording that the tables' captions and the Methods share."""

from collections.abc import Iterable

from ...benchmark.metrics.catalog import METRICS
from ..tables.boards import Board
from ..wording import SCHEME_PHRASES, sample


def in_words(names: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def tested_on(board: Board) -> str:
    matrix = board.matrices[0]
    return f"{board.title}: {sample(matrix.n_cases, matrix.n_subjects)}."


def ranked_by(board: Board) -> str:
    metrics = in_words(METRICS[metric].label for metric in board.ranking.metrics)
    regions = " in all regions" * (len(board.matrices) > 1)
    return f"Rank follows {metrics}{regions}: {SCHEME_PHRASES[board.ranking.scheme]}."
