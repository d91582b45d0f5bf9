"""A small plot for each entry: its score against lesion volume, and its agreement on volume."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.means import FEWEST_FOR_INTERVAL
from ...benchmark.results.wording import counted
from ...benchmark.statistics.matrix import ScoreMatrix
from ...datasets.images.volume import Array
from .figure import INK, MUTED, WIDTH, PaperFigure, colour_of, labels_of
from .plot import Plot, PlotInput

_FEWEST_FOR_A_TREND = 30


def _score_against_volume(given: PlotInput) -> PaperFigure:
    matrix, order = given.matrix, given.board.order
    metric = given.metric or ("dice" if "dice" in matrix.metrics else given.board.metrics[0])
    volumes = matrix.cases["reference_ml"].to_numpy(float)
    shown = volumes > 0
    if not shown.any():
        raise given.not_drawn("Score against volume", "there are no reference volumes.")
    key = "Dots: cases. Crosses: failed cases." if matrix.failed.any() else "Dots: cases."
    if shown.sum() >= _FEWEST_FOR_A_TREND:
        key += " Line: median in each sixth of the volumes."
    if not shown.all():
        key += f" Not drawn: {counted(int((~shown).sum()), 'case')} with no reference volume."
    label = METRICS[metric].label
    figure, plots = _small_plots(
        matrix, order, f"{label} against lesion volume", [key, given.source],
        "Reference volume (ml), logarithmic scale", label,
    )  # fmt: skip
    positions = np.log10(volumes[shown])
    limits = positions.min() - 0.15, positions.max() + 0.15
    ticks = _round_volumes(*limits)
    top = float(matrix.values[metric].max()) or 1.0 if METRICS[metric].unit else 1.0
    for number, (axes, entry) in enumerate(zip(plots, order, strict=True)):
        values, failed = matrix.values[metric][entry, shown], matrix.failed[entry, shown]
        _dots(axes, positions[~failed], values[~failed], number, len(order))
        axes.plot(positions[failed], values[failed], "x", ms=3.5, mew=0.7, color=INK)
        if len(values) >= _FEWEST_FOR_A_TREND:
            parts = np.array_split(np.argsort(positions), 6)
            medians = [[np.median(side[part]) for part in parts] for side in (positions, values)]
            axes.plot(*medians, color=INK, lw=1)
        axes.set_xticks(np.log10(ticks), [f"{tick:g}" for tick in ticks])
        axes.set(xlim=limits, ylim=(-0.04 * top, 1.04 * top))
    return figure


def volume_pairs(matrix: ScoreMatrix, entry: int) -> tuple[Array, Array]:
    """Each subject's mean of both volumes, and prediction − reference, without failed cases."""
    reference = matrix.cases["reference_ml"].to_numpy(float)
    predicted = matrix.prediction_ml[entry]
    known = ~matrix.failed[entry] & np.isfinite(reference + predicted)
    _, subjects = np.unique(matrix.cases["subject"].to_numpy(str)[known], return_inverse=True)
    scans = np.bincount(subjects)
    means = np.bincount(subjects, (predicted + reference)[known] / 2) / scans
    return means, np.bincount(subjects, (predicted - reference)[known]) / scans


def _bland_altman(given: PlotInput) -> PaperFigure:
    matrix, order = given.matrix, given.board.order
    if not np.isfinite(matrix.prediction_ml + matrix.cases["reference_ml"].to_numpy()).any():
        raise given.not_drawn("Bland–Altman plots", "the scores give no volumes.")
    key = (
        "Dots: subjects. Solid line: bias. Dashed lines: bias ± 1.96 standard deviations. "
        f"Lines need {FEWEST_FOR_INTERVAL} subjects. Failed cases have no volume and are left out. "
        "Each plot has its own scale."
    )
    figure, plots = _small_plots(
        matrix, order, "Agreement on lesion volume (Bland–Altman)", [key, given.source],
        "Mean of predicted and reference volume (ml)", "Predicted − reference (ml)",
    )  # fmt: skip
    for number, (axes, entry) in enumerate(zip(plots, order, strict=True)):
        means, differences = volume_pairs(matrix, entry)
        if not len(means):
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "no volumes", ha="center", va="center", size=7, color=MUTED)
            continue
        axes.axhline(0, color=MUTED, lw=0.4)
        _dots(axes, means, differences, number, len(order))
        tallest = np.abs(differences).max()
        if len(means) >= FEWEST_FOR_INTERVAL:
            bias, reach = differences.mean(), 1.96 * differences.std(ddof=1)
            tallest = max(tallest, abs(bias) + reach)
            axes.axhline(bias, color=INK, lw=0.9)
            for limit in (bias - reach, bias + reach):
                axes.axhline(limit, color=INK, lw=0.6, ls=(0, (4, 3)))
            summary = f"{bias:+z.1f} ± {reach:.1f} ml".replace("-", "−")
            axes.text(0.03, 0.03, summary, transform=axes.transAxes, size=6.5, color=MUTED)
        widest, tallest = means.max() or 1.0, tallest or 1.0
        axes.set(xlim=(-0.03 * widest, 1.05 * widest), ylim=(-1.4 * tallest, 1.1 * tallest))
        axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
    return figure


def _small_plots(
    matrix: ScoreMatrix, order: Sequence[int], title: str, notes: list[str], across: str, up: str
) -> tuple[PaperFigure, list[Axes]]:
    count = len(order)
    columns = min(count, 2 if count == 4 else 3 if count <= 12 else 5)
    rows = -(-count // columns)
    left, gap = 0.8, 0.42
    step_across = (WIDTH - left - 0.2 + gap) / columns
    step_down = min(2.7, 0.6 * step_across + 0.45)
    figure = PaperFigure(title, notes, rows * step_down + 0.35)
    plots = []
    labels = labels_of([matrix.names[entry] for entry in order], 28 if columns < 5 else 20)
    for number, label in enumerate(labels):
        row, column = divmod(number, columns)
        corner = left + column * step_across, row * step_down + 0.22
        axes = figure.place_axes(*corner, step_across - gap, step_down - 0.48)
        axes.set_title(label, loc="left", size=8.5 if columns < 5 else 6.5, pad=4, y=1)
        axes.tick_params(labelsize=7 if columns < 5 else 6, length=2, pad=2)
        axes.grid()
        plots.append(axes)
    figure.place_label((left + WIDTH) / 2, rows * step_down + 0.13, across)
    figure.place_label(0.24, rows * step_down / 2, up, rotation=90)
    return figure, plots


def _dots(axes: Axes, across: Array, up: Array, number: int, count: int) -> None:
    size = float(np.clip(12 / max(len(across), 1) ** 0.33, 1.2, 5))
    (dots,) = axes.plot(across, up, "o", ms=size, mew=0, color=colour_of(number, count))
    dots.set_alpha(0.85 if len(across) < 100 else 0.45)


def _round_volumes(low: float, high: float) -> list[float]:
    """Round numbers whose logarithms lie between `low` and `high`."""
    steps = (1, 2, 5) if high - low < 1.5 else (1, 3) if high - low < 2.2 else (1,)
    candidates = (step * 10.0**power for power in range(-4, 6) for step in steps)
    return [volume for volume in candidates if low <= np.log10(volume) <= high]


SCORE_AGAINST_VOLUME = Plot(
    name="against-volume",
    draw=_score_against_volume,
    one_for_each="region",
    position=40,
    anchor="size",
    heading="Small and large lesions",
    caption=(
        "A few wrong voxels cost a small lesion most of its overlap, so a data set's lesion "
        "sizes shape its scores."
    ),
)
BLAND_ALTMAN = Plot(
    name="bland-altman",
    draw=_bland_altman,
    one_for_each="region",
    position=50,
    anchor="volumes",
    heading="Measuring volume",
    caption=(
        "Above zero, an entry overestimates the lesion. The dashed limits assume an error that "
        "does not grow with size, so read them with the dots."
    ),
)
