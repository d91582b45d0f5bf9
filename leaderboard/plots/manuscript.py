"""Figures for a manuscript: as wide as its columns, with their words in a caption.

The rainclouds are here, and the grid of overlays is in `case_grid`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...benchmark.metrics.catalog import METRICS, metric_names
from ...benchmark.statistics.matrix import ScoreMatrix
from ...errors import listing, unknown_choice
from ..tables.boards import Board
from ..tables.footnotes import figure_notes
from ..wording import sample, slugs
from .figure import (
    BOXES,
    SMALLEST_TEXT,
    PaperFigure,
    axis_label,
    drawable,
    fitted,
    labels_within,
    paper_style,
    row_height,
    text_width,
)
from .plot import PlotInput
from .raincloud import Cloud, Scale, cloud_key, draw_clouds

COLUMN_WIDTHS = {1: 3.3, 2: 6.85}
"""Inches: 84 and 174 mm. A journal with wider columns only enlarges the text."""
TALLEST = 7.0
"""Inches, which leaves a page room for the caption."""

_DPI = 300
_MOST_ROWS = 45
_NARROWEST_PANEL, _GAP = 0.95, 0.16
_ABOVE, _BELOW = 0.2, 0.38
_SMALLEST_CLOUD = 0.16


@dataclass(frozen=True, eq=False)
class ManuscriptFigure:
    name: str
    """Its files' stem."""
    figure: PaperFigure
    caption: str
    """Plain text."""
    warnings: Sequence[str] = ()
    """For the author, not the reader."""

    def save(self, folder: Path) -> list[Path]:
        """Write a 300 dpi PNG and a PDF."""
        with paper_style():
            return self.figure.save(folder / self.name, _DPI)


@dataclass(frozen=True, eq=False)
class _Panel:
    title: str
    clouds: Sequence[Cloud]
    scale: Scale


def rainclouds(
    board: Board,
    columns: int = 2,
    metrics: Sequence[str] | None = None,
    regions: Sequence[str] | None = None,
) -> list[ManuscriptFigure]:
    """One figure with a panel per metric or, with several regions, a figure per metric.

    What one page cannot hold goes on in another figure. The default is the ranking's metrics, in
    every region.
    """
    width, matrices = column_width(columns), chosen_regions(board, regions)
    shown = chosen_metrics(board, metrics)
    panels = {metric: _panels(board, matrices, metric) for metric in shown}
    groups = (
        {f"raincloud-{slug}": panels[metric] for metric, slug in slugs(shown).items()}
        if len(matrices) > 1
        else {"raincloud": [own[0] for own in panels.values()]}
    )
    with paper_style():
        return [
            figure
            for name, group in groups.items()
            for figure in _paged(board, matrices, name, group, width)
        ]


def column_width(columns: int) -> float:
    if columns not in COLUMN_WIDTHS:
        raise unknown_choice("number of columns", str(columns), map(str, COLUMN_WIDTHS))
    return COLUMN_WIDTHS[columns]


def chosen_regions(board: Board, regions: Sequence[str] | None) -> list[ScoreMatrix]:
    """Their scores, in which each name bears its footnotes' marks."""
    known = [matrix.region for matrix in board.matrices]
    for region in regions or ():
        if region not in known:
            raise unknown_choice("region", region, known)
    return [PlotInput(board, region).matrix for region in dict.fromkeys(regions or known)]


def chosen_metrics(board: Board, metrics: Sequence[str] | None) -> list[str]:
    chosen = list(metric_names(metrics) if metrics else board.ranking.metrics)
    for metric in chosen:
        if metric not in board.metrics:
            raise unknown_choice("metric", metric, board.metrics)
    return chosen


def captioned_figure(
    name: str, figure: PaperFigure, board: Board, sentences: Iterable[str], names: Iterable[str]
) -> ManuscriptFigure:
    """Adds the board's footnotes, and spells out those of `names` that could not be drawn."""
    boxed = [each for each in dict.fromkeys(names) if drawable(each) != each]
    boxes = f"{BOXES}, in {listing(boxed)}." * bool(boxed)
    notes = figure_notes(board.footnotes, "the table of results")
    warnings = [
        f"{name}: no font was found for some characters of {listing(boxed)}, so boxes stand for "
        "them. Rename them, or for Chinese and Japanese install the font WenQuanYi Micro Hei."
    ]
    # Ticks are made at the first drawing, in whatever style holds then.
    figure.draw_without_rendering()
    caption = " ".join(filter(None, [*sentences, boxes, *notes]))
    return ManuscriptFigure(name, figure, caption, warnings if boxed else ())


def _panels(board: Board, matrices: Sequence[ScoreMatrix], metric: str) -> list[_Panel]:
    clouds = {
        matrix.region: [
            Cloud.of(matrix.names[entry], matrix, entry, metric) for entry in board.order
        ]
        for matrix in matrices
    }
    scale = Scale.of([cloud for own in clouds.values() for cloud in own], metric)
    titled = len(board.matrices) > 1
    return [_Panel(region if titled else "", own, scale) for region, own in clouds.items()]


def _paged(
    board: Board, matrices: Sequence[ScoreMatrix], name: str, panels: Sequence[_Panel], width: float
) -> list[ManuscriptFigure]:
    count = len(board.entries)
    names = [cloud.name for cloud in panels[0].clouds]
    labels = labels_within(names, min(0.42 * width, 1.9), SMALLEST_TEXT)
    left = max(text_width(label, SMALLEST_TEXT) for label in labels) + 0.14
    means = max(panel.scale.room_for_means(panel.clouds, SMALLEST_TEXT) for panel in panels)
    most_across = max(1, int((width - left + _GAP) / (_NARROWEST_PANEL + means + _GAP)))
    most_down = max(1, int(TALLEST / (count * _SMALLEST_CLOUD + _ABOVE + _BELOW)))
    pages = [
        (rows, own)
        for own in evenly(len(panels), most_across * most_down)
        for rows in evenly(count, _MOST_ROWS)
    ]
    figures = []
    for number, (rows, own) in enumerate(pages, start=1):
        shown = [_Panel(p.title, p.clouds[rows], p.scale) for p in panels[own]]
        figure = _draw(shown, labels[rows], width, left, means, most_across)
        places = f"Entries {rows.start + 1}–{rows.stop} of {count}." * (count > _MOST_ROWS)
        sentences = [*_about(board, matrices[0], shown), places]
        stem = f"{name}-{number}" if len(pages) > 1 else name
        drawn = [*names[rows], *(panel.title for panel in shown)]
        figures.append(captioned_figure(stem, figure, board, sentences, drawn))
    return figures


def evenly(count: int, most: int) -> list[slice]:
    """The fewest runs of at most `most`, of nearly one length."""
    parts = np.array_split(np.arange(count), -(-count // most))
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]


def _draw(
    panels: Sequence[_Panel],
    labels: Sequence[str],
    width: float,
    left: float,
    means: float,
    most_across: int,
) -> PaperFigure:
    bands, count = evenly(len(panels), most_across), len(labels)
    across = (width - left - 0.03 + _GAP) / bands[0].stop
    room = TALLEST / len(bands) - _ABOVE - _BELOW
    height = count * row_height(count, room, float(np.clip(2.4 / count, 0.28, 0.55)))
    down, wide = height + _ABOVE + _BELOW, across - means - _GAP
    figure = PaperFigure("", [], len(bands) * down, width)
    for row, band in enumerate(bands):
        for column, panel in enumerate(panels[band]):
            axes = figure.place_axes(left + column * across, row * down + _ABOVE, wide, height)
            draw_clouds(axes, panel.clouds, labels, panel.scale, SMALLEST_TEXT)
            axes.tick_params(axis="y", labelleft=not column)
            axes.tick_params(axis="x", length=2, pad=2)
            axes.set_title(fitted(panel.title, wide, 8), loc="left", size=8, pad=3, y=1)
            about = METRICS[panel.scale.metric]
            unit = f" ({about.unit})" if about.unit else ""
            axes.set_xlabel(about.label + unit, size=SMALLEST_TEXT, labelpad=2)
    return figure


def _about(board: Board, matrix: ScoreMatrix, panels: Sequence[_Panel]) -> list[str]:
    scales = list(dict.fromkeys(panel.scale for panel in panels))
    metrics = ", ".join(axis_label(scale.metric) for scale in scales)
    regions = ", ".join(dict.fromkeys(panel.title for panel in panels))
    logarithmic = ", ".join(METRICS[s.metric].label for s in scales if s.logarithmic)
    return [
        f"{metrics} by entry{f' in {regions}' * bool(regions)}, in the order of the ranking.",
        f"{board.title}: {sample(matrix.n_cases, matrix.n_subjects)}.",
        cloud_key([cloud for panel in panels for cloud in panel.clouds]),
        "Numbers: means over subjects.",
        "Where seeds are pooled, a case's score is its mean over them." * bool(matrix.seeds),
        f"On a logarithmic scale: {logarithmic}." * bool(logarithmic),
    ]
