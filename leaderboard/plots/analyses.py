"""The figures of `bench analyse`."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba

from ...datasets.images.volume import Array
from .figure import BLUE, FAINT, MUTED, WIDTH, PaperFigure, labels_of, name_rows, room_for

Rows = Sequence[Mapping[str, Any]]

_ROW = 0.22
_CONNECTIONS_SHOWN = 10


def _titled(title: str, synthetic: bool) -> str:
    return f"{title} (synthetic data)" if synthetic else title


def _dots(axes: Axes, labels: Sequence[str], values: Sequence[float], kinds: Sequence[str]) -> None:
    """Fractions on rows, with one marker for each kind."""
    markers = dict(zip(dict.fromkeys(kinds), cycle("os^Dv")))
    for row, (value, kind) in enumerate(zip(values, kinds, strict=True)):
        axes.plot(value, row, markers[kind], ms=4.5, color=BLUE, zorder=3, clip_on=False)
    name_rows(axes, labels)
    axes.set_xlim(min(0.4, min(values) - 0.05), 1)
    axes.grid(axis="y")


def connectome_figure(accuracy: Rows, connections: Rows, synthetic: bool) -> PaperFigure:
    """Each tracker's accuracy, above the heaviest connections of the most accurate model."""
    best = max(accuracy, key=lambda row: row["accuracy"])
    model = best["tracker"], best["normalisation"]
    heaviest = [row for row in connections if (row["tracker"], row["normalisation"]) == model]
    heaviest = heaviest[:_CONNECTIONS_SHOWN]
    labels = labels_of([f"{row['tracker']}, {row['normalisation']}" for row in accuracy], 40)
    edges = labels_of([f"{row['region_a']} – {row['region_b']}" for row in heaviest], 48)
    upper, lower = _ROW * len(labels), _ROW * len(edges)
    note = (
        "Above: a linear SVM's cross-validated accuracy by tracker and normalisation. Lines span "
        "the repeats on the same subjects and are not confidence intervals. Dashes: always naming "
        "the larger group. Below: each bar names the group that a stronger connection points to."
    )
    title = _titled("Telling the groups apart by their connectomes", synthetic)
    figure = PaperFigure(title, [note], upper + lower + 1.5)
    left = room_for([*labels, *edges])
    axes = figure.place_axes(left, 0.1, WIDTH - left - 0.3, upper)
    column = {key: [row[key] for row in accuracy] for key in best}
    rows = np.arange(len(labels))
    _dots(axes, labels, column["accuracy"], column["tracker"])
    axes.hlines(rows, column["lowest"], column["highest"], color=MUTED, lw=1.2)
    axes.vlines(column["larger_group"], rows - 0.5, rows + 0.5, color=MUTED, lw=0.8, ls="--")
    axes.set_xlim(left=min(0.4, min(column["lowest"]) - 0.03))
    axes.set_xlabel("Accuracy")
    axes = figure.place_axes(left, upper + 0.95, WIDTH - left - 0.3, lower)
    bars = axes.barh(range(len(edges)), [row["weight"] for row in heaviest], 0.6, color=BLUE)
    axes.bar_label(bars, [row["speaks_for"][:20] for row in heaviest], padding=3, size=7.5)
    axes.margins(x=0.2)
    name_rows(axes, edges)
    axes.set_xlabel("Absolute weight")
    axes.set_title(f"Heaviest connections: {labels[accuracy.index(best)]}", loc="left", size=8.5)
    return figure


def contrast_figure(
    scores: Rows, tissues: Sequence[str], tissue_map: Array, level: float, synthetic: bool
) -> PaperFigure:
    """Each modality's score on each pair of tissues, beside the tissues of one slice."""
    names = [f"{row['tissue_a']} / {row['tissue_b']}, {row['modality']}" for row in scores]
    labels, tall = labels_of(names, 40), _ROW * len(scores)
    note = (
        "Held-out balanced accuracy of a logistic regression on single voxels; chance is 0.5. "
        f"Letters: the null hypotheses rejected at p ≤ {level:.2g}. A: the tissues do not differ. "
        "B: no better than guessing. C: learning adds nothing. Neighbouring voxels are "
        "correlated, so the p-values are optimistic."
    )
    title = _titled("How well each modality separates the tissues", synthetic)
    figure = PaperFigure(title, [note], max(tall + 0.65, 1.8 + 0.16 * len(tissues)))
    left = room_for(labels)
    axes = figure.place_axes(left, 0.1, WIDTH - left - 2.35, tall)
    _dots(axes, labels, [row["score"] for row in scores], [row["modality"] for row in scores])
    axes.axvline(0.5, color=MUTED, lw=0.8, ls="--")
    axes.set_xlabel("Balanced accuracy")
    for index, row in enumerate(scores):
        p_values = [value for key, value in row.items() if key.startswith("p_")]
        letters = [letter for letter, p in zip("ABC", p_values, strict=True) if p <= level]
        axes.text(1.02, index, " ".join(letters), va="center", size=7.5)
    _draw_tissues(figure, tissues, tissue_map)
    return figure


def _draw_tissues(figure: PaperFigure, tissues: Sequence[str], tissue_map: Array) -> None:
    colours = [
        colormaps["Dark2" if len(tissues) <= 8 else "Paired"](n) for n in range(len(tissues))
    ]
    axes = figure.place_axes(WIDTH - 1.75, 0.25, 1.6, 1.3)
    axes.imshow(
        tissue_map.T,
        cmap=ListedColormap([to_rgba(FAINT), *colours]),
        vmin=-0.5,
        vmax=len(tissues) + 0.5,
        interpolation="nearest",
    )
    axes.set_title("Tissues in one slice", size=8.5)
    axes.set_axis_off()
    key = figure.place_axes(WIDTH - 1.75, 1.62, 1.6, 0.16 * len(tissues))
    key.scatter([0.1] * len(tissues), range(len(tissues)), s=30, c=colours, marker="s")
    for index, label in enumerate(labels_of(tissues, 20)):
        key.text(0.18, index, label, va="center", size=7.5)
    key.set(xlim=(0, 1), ylim=(len(tissues) - 0.5, -0.5))
    key.set_axis_off()
