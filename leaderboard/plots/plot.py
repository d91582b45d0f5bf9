"""What a plot of a board is given, and how the board finds its plots."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from math import comb
from pathlib import Path
from typing import Literal

from ...benchmark.progress import Progress
from ...benchmark.statistics.matrix import ScoreMatrix
from ...benchmark.statistics.pairs import sample_size_note
from ...datasets.dataset import Dataset
from ...errors import InputError
from ..tables.boards import Board
from ..tables.footnotes import figure_notes, with_marks
from ..wording import sample
from .figure import PaperFigure, boxes_note


class NotDrawnError(InputError):
    """The entries cannot give this plot. Its message is published, so it names no path."""


@dataclass(frozen=True, eq=False)
class PlotInput:
    board: Board
    region: str = ""
    """Empty for the whole board, or its largest region where a plot shows only one."""
    metric: str = ""
    dataset: Dataset | None = None
    credit: str = ""
    register: bool = False
    progress: Progress = field(default_factory=Progress)
    more_remarks_in: str = "the board's table"

    @cached_property
    def matrix(self) -> ScoreMatrix:
        """The region's scores. Each name bears its footnotes' marks."""
        matrices = self.board.matrices
        matrix = next((one for one in matrices if one.region == self.region), matrices[0])
        return replace(matrix, names=tuple(map(self.marked, matrix.names)))

    @property
    def shown_region(self) -> str:
        """Empty where there is only one."""
        return self.region if len(self.board.matrices) > 1 else ""

    @property
    def too_few(self) -> str:
        """Why no difference can be significant, if none can."""
        pairs = comb(len(self.board.entries), 2)
        return (sample_size_note(self.matrix.n_subjects, pairs) if pairs else "") or ""

    @property
    def source(self) -> str:
        """A line on what is shown, and one for each footnote."""
        line = f"{self.board.title} · {sample(self.matrix.n_cases, self.matrix.n_subjects)}"
        line += ", too few for a significant difference" if self.too_few else ""
        line += f" · region {self.region}" if self.shown_region else ""
        notes = figure_notes(self.board.footnotes, self.more_remarks_in)
        return "\n".join([line, *notes, *boxes_note(self.matrix.names)])

    def marked(self, name: str) -> str:
        return with_marks(self.board.footnotes, name)

    def not_drawn(self, what: str, why: str) -> NotDrawnError:
        where = f" in {self.region}" if self.shown_region else ""
        return NotDrawnError(f"{what}{where}: {why}")


@dataclass(frozen=True, kw_only=True)
class Plot:
    """A kind of figure, and its section on a board's page."""

    name: str
    """Begins its files' names."""
    draw: Callable[[PlotInput], PaperFigure]
    one_for_each: Literal["board", "region", "metric", "ranking metric"]
    """A figure for each metric is also one for each region."""
    position: int
    anchor: str
    heading: str
    caption: str
    """HTML."""
    shows_images: bool = False
    """It needs the data set, and is left out of a site that publishes no images."""

    def inputs(self, whole: PlotInput) -> list[PlotInput]:
        board = whole.board
        regions = [""] if self.one_for_each == "board" else [m.region for m in board.matrices]
        by_kind = {"metric": board.metrics, "ranking metric": list(board.ranking.metrics)}
        metrics = by_kind.get(self.one_for_each, [""])
        return [replace(whole, region=r, metric=m) for r in regions for m in metrics]


def board_plots() -> list[Plot]:
    """Every `Plot` in this folder's modules, in the page's order."""
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    values = (v for name in names for v in vars(import_module(f".{name}", __package__)).values())
    return sorted({v for v in values if isinstance(v, Plot)}, key=lambda plot: plot.position)
