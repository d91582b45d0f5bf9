"""The folds' learning curves, from the `learning-curve.csv` that a method may save."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...benchmark.results.wording import counted
from ...benchmark.runs.store import Run, RunFolder
from ...datasets.images.volume import Array
from ...errors import InputError
from ...storage.tables import read_table
from ..wording import shortened
from .figure import PALETTE, WIDTH, PaperFigure, colour_of, fitted, labels_of

Curves = Mapping[str, Array]
"""Rows of step and loss, by stage."""

_VALIDATION, _VALIDATED = "validation", "train"
_MOST_POINTS = 80
_COLUMNS, _MOST_STAGES = 3, 12


def curves_of_run(run: Run, name: str, notes: Sequence[str]) -> PaperFigure | None:
    """None if no fold has a curve."""
    models = RunFolder(run.path).model("any").parent
    found = sorted(models.glob("*/files/learning-curve.csv"))
    folds = {path.parents[1].name: curves for path in found if (curves := read_curves(path))}
    if not folds:
        return None
    title = f"{shortened(name, 48)}: learning curves"
    return learning_curves(folds, title, "\n".join([run.record.title, *notes]))


def read_curves(path: Path) -> Curves:
    """Nothing for another layout: a user's method may keep what it likes under this name."""
    stages: dict[str, list[tuple[float, float]]] = {}
    try:
        for row in read_table(path, ("stage", "step", "loss")).rows:
            stages.setdefault(row["stage"], []).append((float(row["step"]), float(row["loss"])))
    except (InputError, ValueError):
        return {}
    return {stage: np.array(points) for stage, points in stages.items()}


def learning_curves(folds: Mapping[str, Curves], title: str, about: str) -> PaperFigure:
    """A panel for each stage of the training, with a line for each fold."""
    names = (stage for curves in folds.values() for stage in curves)
    stages = list(dict.fromkeys(_VALIDATED if name == _VALIDATION else name for name in names))
    key = f"Lines: the training loss, averaged over runs of steps to at most {_MOST_POINTS} points."
    if any(_VALIDATION in curves for curves in folds.values()):
        key += " Dots: the loss on held-out training subjects."
    if len(stages) > _MOST_STAGES:
        key += f" The first {_MOST_STAGES} of {len(stages)} stages are shown."
        stages = stages[:_MOST_STAGES]
    columns = min(len(stages), _COLUMNS)
    across, down = (WIDTH - 0.2) / columns, 3.0 if columns == 1 else 1.9
    figure = PaperFigure(title, [key, about], -(-len(stages) // columns) * down + 0.5)
    for index, stage in enumerate(stages):
        row, column = divmod(index, columns)
        axes = figure.place_axes(0.7 + column * across, 0.6 + row * down, across - 0.7, down - 0.7)
        _draw_stage(axes, folds, stage)
        axes.set(xlabel="Step", ylabel="" if column else "Loss")
        heading = fitted(stage, across - 0.7, 8.5) if len(stages) > 1 else ""
        axes.set_title(heading, loc="left", size=8.5, pad=3)
    labels = (
        labels_of(list(folds), 24) if len(folds) <= len(PALETTE) else [counted(len(folds), "fold")]
    )
    lines = [Line2D([], [], color=colour_of(index, len(folds))) for index in range(len(labels))]
    above = figure.place_axes(0.16, 0, WIDTH - 0.32, 0.4)
    above.set_axis_off()
    # Labels are set afterwards, since a legend drops those that begin with an underscore.
    legend = above.legend(lines, ["fold"] * len(lines), loc="upper left", ncols=3, borderpad=0)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return figure


def _draw_stage(axes: Axes, folds: Mapping[str, Curves], stage: str) -> None:
    for index, curves in enumerate(folds.values()):
        colour = colour_of(index, len(folds))
        if stage in curves:
            runs = np.array_split(curves[stage], min(len(curves[stage]), _MOST_POINTS))
            steps, losses = np.transpose([each.mean(axis=0) for each in runs])
            axes.plot(steps, losses, color=colour, lw=1.1, marker="." if len(runs) == 1 else "")
        if stage == _VALIDATED and _VALIDATION in curves:
            axes.plot(*curves[_VALIDATION].T, "o:", color=colour, lw=0.6, markersize=3)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
