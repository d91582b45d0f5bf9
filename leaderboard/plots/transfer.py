"""Within-study against cross-study scores."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.metrics.catalog import METRICS
from ..tables.footnotes import figure_notes, footnotes_for, with_marks
from ..tables.table_model import Footnote
from ..tables.tabulating import column_for
from ..tables.transfer import Transfer
from ..wording import score
from .figure import (
    BLUE,
    ORANGE,
    WIDTH,
    PaperFigure,
    axis_label,
    boxes_note,
    height_left,
    labels_within,
    name_rows,
    room_for,
    row_height,
    row_text_size,
)


def footnotes_of_transfers(transfers: Sequence[Transfer]) -> tuple[Footnote, ...]:
    caveats: dict[str, list[str]] = {}
    for transfer in transfers:
        caveats.setdefault(transfer.name, []).extend(transfer.caveats)
    return footnotes_for(caveats)


def within_against_across(
    transfers: Sequence[Transfer],
    metric: str,
    source: str,
    more_remarks_in: str = "each board's table",
) -> PaperFigure:
    key = (
        "Means over subjects with 95% intervals (from five subjects up), on the n cases that both "
        "runs tested. The change is from within-study to cross-study."
    )
    footnotes = footnotes_of_transfers(transfers)
    notes = [key, source, *figure_notes(footnotes, more_remarks_in)]
    notes += boxes_note(each.name for each in transfers)
    down = row_height(len(transfers), height_left(notes) - 0.9, 0.5)
    height, size = down * len(transfers), row_text_size(down)
    figure = PaperFigure("Within-study against cross-study", notes, height + 0.9)
    labels = labels_within([with_marks(footnotes, each.name) for each in transfers], 2.5, size)
    left = room_for(labels, size)
    axes = figure.place_axes(left, 0.35, WIDTH - left - 1.4, height)
    digits = column_for(metric).digits
    for row, transfer in enumerate(transfers):
        for summary, offset, marker, colour in (
            (transfer.within, -0.14, "o", BLUE),
            (transfer.across, 0.14, "s", ORANGE),
        ):
            axes.plot(summary.mean, row + offset, marker, color=colour, ms=min(5, 18 * down))
            if summary.ci_low is not None:
                ends = np.array([summary.ci_low, summary.ci_high])
                axes.hlines(row + offset, *ends, color=colour, lw=min(1.4, 5 * down))
        change = score(transfer.across.mean - transfer.within.mean, digits)
        text = f"{change.replace('-', '−') if '-' in change else '+' + change}"
        text += f"  (n = {transfer.within.n_cases})"
        axes.text(
            1.03, row, text, transform=axes.get_yaxis_transform(), va="center", size=min(8, size)
        )
    axes.text(1.03, 1, "change", transform=axes.transAxes, va="bottom", size=7)
    meanings = ["study seen in training", "study not seen in training"]
    axes.legend(axes.lines[:2], meanings, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    name_rows(axes, labels)
    axes.tick_params(labelsize=size)
    axes.set_xlim(0, None if METRICS[metric].unit else 1)
    axes.set_xlabel(axis_label(metric))
    axes.grid(axis="x")
    return figure
