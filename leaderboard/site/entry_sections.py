"""What an entry's page shows of its volumes, of change between visits, and of probability maps."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from ...benchmark.scoring.maps.curves import run_curves
from ...benchmark.statistics.change import ChangeAgreement, change_agreements, consecutive_visits
from ...benchmark.statistics.entries import Entry
from ...benchmark.statistics.volumes import VolumeAgreement, volume_agreements
from ...datasets.dataset import Dataset
from ..plots.thresholds import CURVE_PLOTS
from ..tables.boards import Board
from ..tables.footnotes import figure_notes, footnotes_of
from .figure_files import SavedFigure, saved_figure

_Agreement = TypeVar("_Agreement", VolumeAgreement, ChangeAgreement)


def volumes_by_entry(board: Board) -> dict[str, list[VolumeAgreement]]:
    return _by_entry(each for matrix in board.matrices for each in volume_agreements(matrix))


def changes_by_entry(board: Board, dataset: Dataset | None) -> dict[str, list[ChangeAgreement]]:
    visits = consecutive_visits(board.matrices[0], dataset)
    return _by_entry(each for one in board.matrices for each in change_agreements(one, visits, {}))


def curve_figures(board: Board, entry: Entry, folder: Path, slug: str) -> list[SavedFigure]:
    """Saved below the board's `folder`. None for a run without probability maps."""
    if not entry.run or not (regions := run_curves(entry.run.path, entry.run.rows)):
        return []
    about = [f"{entry.name} · {board.title}", *figure_notes(footnotes_of([entry]))]
    return [
        saved_figure(plot.draw(regions, about), folder, f"{plot.name}/{slug}", plot.title)
        for plot in CURVE_PLOTS
    ]


def _by_entry(agreements: Iterable[_Agreement]) -> dict[str, list[_Agreement]]:
    found = defaultdict(list)
    for agreement in agreements:
        found[agreement.entry].append(agreement)
    return found
