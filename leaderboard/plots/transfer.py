"""Within-study against cross-study scores."""

from collections.abc import Sequence

import numpy as np

from ...benchmark.metrics.catalog import METRICS
from ..tables.footnotes import figure_notes, footnotes_for, with_marks
from ..tables.table_model import Footnote
from ..tables.tabulating import column_for
from ..tables.transfer import Transfer
from ..wording import score
from .figure import BLUE, ORANGE, WIDTH, PaperFigure, axis_label, labels_of, name_rows, room_for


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
    height = 0.5 * len(transfers)
    footnotes = footnotes_of_transfers(transfers)
    notes = [key, source, *figure_notes(footnotes, more_remarks_in)]
    figure = PaperFigure("Within-study against cross-study", notes, height + 0.9)
    labels = labels_of([with_marks(footnotes, transfer.name) for transfer in transfers], 40)
    left = room_for(labels)
    axes = figure.place_axes(left, 0.35, WIDTH - left - 1.4, height)
    digits = column_for(metric).digits
    for row, transfer in enumerate(transfers):
        for summary, offset, marker, colour in (
            (transfer.within, -0.14, "o", BLUE),
            (transfer.across, 0.14, "s", ORANGE),
        ):
            axes.plot(summary.mean, row + offset, marker, color=colour, ms=5)
            if summary.ci_low is not None:
                ends = np.array([summary.ci_low, summary.ci_high])
                axes.hlines(row + offset, *ends, color=colour, lw=1.4)
        change = score(transfer.across.mean - transfer.within.mean, digits)
        text = f"{change.replace('-', '−') if '-' in change else '+' + change}"
        text += f"  (n = {transfer.within.n_cases})"
        axes.text(1.03, row, text, transform=axes.get_yaxis_transform(), va="center", size=8)
    axes.text(1.03, 1, "change", transform=axes.transAxes, va="bottom", size=7)
    meanings = ["study seen in training", "study not seen in training"]
    axes.legend(axes.lines[:2], meanings, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    name_rows(axes, labels)
    axes.set_xlim(0, None if METRICS[metric].unit else 1)
    axes.set_xlabel(axis_label(metric))
    axes.grid(axis="x")
    return figure
