"""The drop under each shift, and what each shift does to a scan."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from ...benchmark.results.wording import counted, metric_title, score_text
from ...benchmark.robustness.report import ShiftDrop
from ...benchmark.robustness.shifts import SHIFTS
from ...datasets.images.volume import Array
from ..wording import shortened
from .figure import MUTED, ORANGE, PALETTE, WIDTH, PaperFigure, colour_of

_COLUMNS = 4
_PANEL_HEIGHT = 1.85


def drops_figure(drops: Sequence[ShiftDrop], name: str, notes: Sequence[str]) -> PaperFigure:
    """A panel for each shift, on one scale. The drops are of one metric."""
    metric, regions = drops[0].metric, list(dict.fromkeys(drop.region for drop in drops))
    shifts = {shift: list(own) for shift, own in groupby(drops, lambda drop: drop.shift)}
    clean = {drop.region: score_text(metric, drop.clean) for drop in drops}
    key = (
        f"The paired drop from clean scans over {counted(drops[0].n_subjects, 'subject')}"
        + ", with its 95% interval" * (drops[0].ci_low is not None)
        + ". Downwards is worse. On clean scans: "
        + ", ".join(f"{metric_title(metric, region)} {clean[region]}" for region in regions)
        + "."
        + " A cross marks where the model failed on a case." * any(d.n_failed for d in drops)
    )
    columns, top = min(len(shifts), _COLUMNS), 0.35 + 0.25 * (len(regions) > 1)
    across, rows = (WIDTH - 0.85) / columns, -(-len(shifts) // columns)
    title = f"{shortened(name, 48)}: {metric_title(metric)} on degraded scans"
    figure = PaperFigure(title, [key, *notes], top + rows * _PANEL_HEIGHT - 0.25)
    ends = [0.0, *(e for d in drops for e in (d.drop, d.ci_low, d.ci_high) if e is not None)]
    margin = 0.06 * (max(ends) - min(ends)) or 0.01
    for index, (shift, own) in enumerate(shifts.items()):
        row, column = divmod(index, columns)
        place = 0.8 + column * across, top + row * _PANEL_HEIGHT
        axes = figure.place_axes(*place, across - 0.15, _PANEL_HEIGHT - 0.8)
        _draw_shift(axes, own, regions)
        axes.set_title(SHIFTS[shift].title, loc="left", size=8.5, weight="bold", pad=4)
        axes.set_xlabel(SHIFTS[shift].meaning, size=7, color=MUTED)
        axes.set_ylim(max(ends) + margin, min(ends) - margin)
        axes.set_ylabel("" if column else f"Drop in {metric_title(metric)}")
        axes.tick_params(axis="y", labelleft=not column)
    if 1 < len(regions) <= len(PALETTE):
        lines = figure.axes[0].get_lines()[1:][: len(regions)]
        figure.axes[0].legend(
            lines, regions, loc="lower left", bbox_to_anchor=(0, 1.2), ncols=6, borderpad=0
        )
    return figure


def _draw_shift(axes: Axes, drops: Sequence[ShiftDrop], regions: Sequence[str]) -> None:
    labels = list(dict.fromkeys(drop.condition.label for drop in drops))
    axes.axhline(0, color=MUTED, lw=0.6)

    def place(drop: ShiftDrop) -> float:
        aside = regions.index(drop.region) - (len(regions) - 1) / 2
        return labels.index(drop.condition.label) + 0.4 * aside / len(regions)

    colours = {region: colour_of(index, len(regions)) for index, region in enumerate(regions)}
    for region, colour in colours.items():
        own = [drop for drop in drops if drop.region == region]
        style = "o" if drops[0].modality else "o-"
        axes.plot(list(map(place, own)), [d.drop for d in own], style, color=colour, ms=3.5, lw=1)
    for drop in drops:
        if drop.ci_low is not None and drop.ci_high is not None:
            axes.vlines(place(drop), drop.ci_low, drop.ci_high, colours[drop.region], lw=1)
        if drop.n_failed:
            axes.plot(place(drop), drop.drop, "x", color="black", ms=7)
    axes.set_xticks(range(len(labels)), [shortened(label, 8) for label in labels])
    axes.set_xlim(-0.5, len(labels) - 0.5)
    axes.grid(axis="y")


Panel = tuple[str, Array, Array]
"""A label, a slice with values from 0 to 1, and its reference."""


def shift_picture(shift: str, panels: Sequence[Panel], notes: Sequence[str]) -> PaperFigure:
    side = (WIDTH - 0.3) / max(len(panels), _COLUMNS)
    figure = PaperFigure(f"{SHIFTS[shift].title}: {SHIFTS[shift].meaning}", notes, side + 0.25)
    for index, (label, image, reference) in enumerate(panels):
        axes = figure.place_axes(0.16 + index * side, 0.22, side - 0.04, side - 0.04)
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        if np.ptp(reference.astype(int)):
            axes.contour(reference, [0.5], colors=ORANGE, linewidths=0.4)
        axes.set_axis_off()
        axes.set_title(label, size=8.5, pad=3)
    return figure
