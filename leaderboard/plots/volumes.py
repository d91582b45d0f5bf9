"""A small plot for each entry: its score against lesion volume, and its agreement on volume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.means import FEWEST_FOR_INTERVAL
from ...benchmark.results.wording import counted
from ...benchmark.statistics.matrix import ScoreMatrix
from ...benchmark.statistics.volumes import VolumeAgreement, measured, volume_agreements
from ...datasets.images.volume import Array
from .figure import (
    INK,
    MUTED,
    SMALLEST_TEXT,
    WIDTH,
    PaperFigure,
    colour_of,
    height_left,
    labels_within,
)
from .plot import Plot, PlotInput

_FEWEST_FOR_A_TREND = 30
_LOWEST_PANEL = 0.5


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
    ticks = ticks[:: max(1, math.ceil(len(ticks) * 0.28 / (plots[0].bbox.width / figure.dpi)))]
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


def _bland_altman(given: PlotInput) -> PaperFigure:
    matrix, order = given.matrix, given.board.order
    agreements = {matrix.names.index(each.entry): each for each in volume_agreements(matrix)}
    if not agreements:
        raise given.not_drawn("Bland–Altman plots", "the scores give no volumes.")
    pairs = {entry: _volume_pairs(matrix, entry) for entry in agreements}
    across = _SharedAxis.of([means.max() for means, _ in pairs.values()])
    up = _SharedAxis.of([_tallest(pairs[entry][1], each) for entry, each in agreements.items()])
    key = (
        "Dots: scans. Solid line: bias. Dashed lines and ±: 95% limits of agreement for one scan. "
        f"ICC: absolute agreement. These need {FEWEST_FOR_INTERVAL} subjects. Failed cases have "
        "no volume and are left out. All plots share their scales."
    )
    figure, plots = _small_plots(
        matrix, order, "Agreement on lesion volume (Bland–Altman)", [key, given.source],
        "Mean of predicted and reference volume (ml)" + across.remark,
        "Predicted − reference (ml)" + up.remark.replace(", ", ",\n"),
    )  # fmt: skip
    for number, (axes, entry) in enumerate(zip(plots, order, strict=True)):
        # Above and below the dots, a line of text has room.
        beyond = 1 / (1 - 0.3 / (axes.bbox.height / figure.dpi))
        axes.set(
            xlim=(-0.03 * across.end, 1.05 * across.end), ylim=(-beyond * up.end, beyond * up.end)
        )
        across.mark(axes.xaxis, signed=False)
        up.mark(axes.yaxis, signed=True)
        if entry not in agreements:
            _note(axes, 0.03, "no volumes")
            continue
        means, differences = pairs[entry]
        axes.axhline(0, color=MUTED, lw=0.4)
        _dots(axes, across.placed(means), up.placed(differences), number, len(order))
        _draw_agreement(axes, agreements[entry], up)
    return figure


@dataclass(frozen=True)
class _SharedAxis:
    """Volumes of all entries. It turns logarithmic where one entry would flatten the others."""

    greatest: float
    linear_to: float | None

    @classmethod
    def of(cls, reaches: Sequence[float]) -> "_SharedAxis":
        usual = median_low([reach for reach in reaches if reach > 0] or [1.0])
        greatest = max(*reaches, usual)
        return cls(
            greatest, 10.0 ** math.floor(math.log10(usual)) if greatest > 4 * usual else None
        )

    @property
    def end(self) -> float:
        return float(self.placed(self.greatest))

    @property
    def remark(self) -> str:
        return f", logarithmic beyond {self.linear_to:g}" if self.linear_to else ""

    def placed(self, volumes: Array | float) -> Array:
        if self.linear_to is None:
            return np.asarray(volumes)
        size = np.abs(volumes) / self.linear_to
        return np.asarray(np.sign(volumes) * (np.minimum(size, 1) + np.log10(np.maximum(size, 1))))

    def mark(self, axis: Axis, *, signed: bool) -> None:
        if self.linear_to is None:
            round_numbers = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, self.greatest)
            ticks = [tick for tick in round_numbers if 0 < tick <= self.greatest]
        else:
            ticks = [self.linear_to * 10**power for power in range(int(self.end))]
        most = 1 if signed and axis.axes.bbox.height < axis.figure.dpi else 3
        ticks = ticks[:: -math.ceil(len(ticks) / most)] if ticks else []
        ticks = sorted([0, *ticks, *(-tick for tick in ticks if signed)])
        axis.set_ticks(self.placed(np.array(ticks)), [f"{t:g}".replace("-", "−") for t in ticks])


def _volume_pairs(matrix: ScoreMatrix, entry: int) -> tuple[Array, Array]:
    """Each scan's mean of both volumes, and prediction − reference."""
    known = measured(matrix, entry)
    reference = matrix.cases["reference_ml"].to_numpy(float)[known]
    predicted = matrix.prediction_ml[entry, known]
    return (predicted + reference) / 2, predicted - reference


def _tallest(differences: Array, agreement: VolumeAgreement) -> float:
    limits = agreement.lower_limit_ml or 0, agreement.upper_limit_ml or 0
    return float(np.abs([*differences, *limits]).max())


def _draw_agreement(axes: Axes, agreement: VolumeAgreement, up: _SharedAxis) -> None:
    bias, lower, upper = agreement.bias_ml, agreement.lower_limit_ml, agreement.upper_limit_ml
    if lower is None or upper is None:
        return
    axes.axhline(float(up.placed(bias)), color=INK, lw=0.9)
    for limit in (lower, upper):
        axes.axhline(float(up.placed(limit)), color=INK, lw=0.6, ls=(0, (4, 3)))
    _note(axes, 0.02, f"{bias:+z.1f} ± {upper - bias:.1f} ml")
    if agreement.icc is not None:
        _note(axes, 0.99, f"ICC {agreement.icc:z.2f}")


def _note(axes: Axes, height: float, text: str) -> None:
    side = "top" if height > 0.5 else "bottom"
    text = text.replace("-", "−")
    axes.text(
        0.03, height, text, transform=axes.transAxes, va=side, size=SMALLEST_TEXT, color=MUTED
    )


def _small_plots(
    matrix: ScoreMatrix, order: Sequence[int], title: str, notes: list[str], across: str, up: str
) -> tuple[PaperFigure, list[Axes]]:
    """They must be given the same scales, as only the outer ones have numbers on their axes."""
    count = len(order)
    columns = min(count, 2 if count == 4 else 3 if count <= 12 else 5)
    rows = -(-count // columns)
    left, gap, heading = 0.85, 0.14, 0.22
    step_across = (WIDTH - left - 0.2 + gap) / columns
    room = (height_left(notes) - 0.5) / rows
    step_down = max(min(2.5, 0.6 * step_across + 0.35, room), _LOWEST_PANEL + heading)
    figure = PaperFigure(title, notes, rows * step_down + 0.5)
    plots = []
    size = 8.5 if columns < 5 else SMALLEST_TEXT
    labels = labels_within([matrix.names[entry] for entry in order], step_across - gap, size)
    for number, label in enumerate(labels):
        row, column = divmod(number, columns)
        corner = left + column * step_across, row * step_down + heading
        axes = figure.place_axes(*corner, step_across - gap, step_down - heading)
        axes.set_title(label, loc="left", size=size, pad=3, y=1)
        axes.tick_params(labelsize=SMALLEST_TEXT, length=2, pad=2)
        axes.tick_params(labelleft=not column, labelbottom=number + columns >= count)
        axes.grid()
        plots.append(axes)
    figure.place_label((left + WIDTH) / 2, rows * step_down + 0.32, across)
    figure.place_label(0.26, (rows * step_down + heading) / 2, up, rotation=90)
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
