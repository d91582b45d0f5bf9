"""Rainclouds: a density, a box and every case, in a row per group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.means import FEWEST_FOR_INTERVAL
from ...benchmark.statistics.matrix import ScoreMatrix
from ...datasets.images.volume import Array
from .figure import (
    INK,
    SMALLEST_TEXT,
    WIDTH,
    PaperFigure,
    axis_label,
    colour_of,
    height_left,
    labels_within,
    name_rows,
    room_for,
    row_height,
    row_text_size,
    text_width,
)
from .plot import Plot, PlotInput

_POINTS = 200
_REACH_IN_BANDWIDTHS = 2.5
_LOG_TICKS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500, *(10**power for power in range(3, 9)))


@dataclass(frozen=True, eq=False)
class Cloud:
    name: str
    values: Array
    """One for each case."""
    failed: Array
    subject_values: Array

    @classmethod
    def of(cls, name: str, matrix: ScoreMatrix, entry: int, metric: str) -> "Cloud":
        values = matrix.values[metric][entry]
        return cls(name, values, matrix.failed[entry], matrix.subject_means(values[None])[0])


@dataclass(frozen=True)
class Scale:
    """An axis for one metric, which several panels may share."""

    metric: str
    logarithmic: bool
    end: float

    @classmethod
    def of(cls, clouds: Sequence[Cloud], metric: str) -> "Scale":
        if not METRICS[metric].unit:
            return cls(metric, False, 1.0)
        everything = np.concatenate([cloud.values for cloud in clouds])
        # A few misses at the image's diagonal would squeeze all else against the axis.
        logarithmic = bool(everything.max() > 8 * (np.median(everything) + 1))
        end = np.log1p(everything.max()) if logarithmic else everything.max()
        return cls(metric, logarithmic, float(end) or 1.0)

    def placed(self, values: Array | float) -> Array:
        return np.asarray(np.log1p(values) if self.logarithmic else values)

    def mean_text(self, cloud: Cloud) -> str:
        return f"{cloud.subject_values.mean():.{1 if METRICS[self.metric].unit else 3}f}"

    def room_for_means(self, clouds: Sequence[Cloud], size: float) -> float:
        """Inches to the right of the axes."""
        texts = {"mean", *map(self.mean_text, clouds)}
        return max(text_width(text, size) for text in texts) + 0.1


def raincloud(clouds: Sequence[Cloud], metric: str, title: str, source: str) -> PaperFigure:
    scale, notes, count = Scale.of(clouds, metric), [cloud_key(clouds), source], len(clouds)
    row = row_height(count, height_left(notes) - 0.55, float(np.clip(3.6 / count, 0.34, 0.9)))
    size = row_text_size(row)
    labels = labels_within([cloud.name for cloud in clouds], 2.3, size)
    figure = PaperFigure(title, notes, count * row + 0.55)
    left, right = room_for(labels, size), scale.room_for_means(clouds, size) + 0.16
    axes = figure.place_axes(left, 0, WIDTH - left - right, count * row)
    draw_clouds(axes, clouds, labels, scale, size)
    axes.set_xlabel(axis_label(metric) + (", logarithmic scale" if scale.logarithmic else ""))
    return figure


def draw_clouds(
    axes: Axes, clouds: Sequence[Cloud], labels: Sequence[str], scale: Scale, size: float
) -> None:
    """A row for each cloud, with its label on the left and its mean on the right."""
    width, height = axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi
    points = 72 * height / len(clouds)
    right = 1 + scale.room_for_means(clouds, size) / width
    for row, cloud in enumerate(clouds):
        colour = colour_of(row, len(clouds))
        _rain(axes, row, scale.placed(cloud.values), cloud.failed, colour, points)
        if len(cloud.subject_values) >= FEWEST_FOR_INTERVAL:
            _cloud_and_box(axes, row, scale.placed(cloud.subject_values), scale.end, colour, points)
            mean, side = scale.placed(float(cloud.subject_values.mean())), min(3.8, points / 4)
            axes.plot(mean, row + 0.04, "D", ms=side, mfc=INK, mec="white", mew=side / 8)
        beside = axes.get_yaxis_transform()
        axes.text(
            right, row, scale.mean_text(cloud), transform=beside, ha="right", va="center", size=size
        )
    axes.text(
        right, 1, "mean", transform=axes.transAxes, ha="right", va="bottom", size=SMALLEST_TEXT
    )
    name_rows(axes, labels)
    axes.tick_params(labelsize=size)
    if scale.logarithmic:
        ticks = _log_ticks(scale.end, width, size)
        axes.set_xticks(np.log1p(ticks), [f"{tick:g}" for tick in ticks])
    else:
        axes.locator_params(axis="x", nbins=int(np.clip(width / 0.4, 2, 8)), steps=[1, 2, 5, 10])
    axes.set_xlim(-0.015 * scale.end, 1.015 * scale.end)
    axes.grid(axis="x")


def _log_ticks(end: float, width: float, size: float) -> list[int]:
    """Powers of ten, and the round numbers between them if all have room."""
    within = [tick for tick in _LOG_TICKS if np.log1p(tick) <= end]

    def spaced(ticks: Sequence[int]) -> list[int]:
        kept, edge = [], -np.inf
        for tick in ticks:
            middle, half = np.log1p(tick) / end * width, text_width(f"{tick:g}", size) / 2 + 0.025
            if middle - half >= edge:
                kept.append(tick)
                edge = middle + half
        return kept

    return within if spaced(within) == within else spaced([t for t in within if str(t)[0] in "01"])


def cloud_key(clouds: Sequence[Cloud]) -> str:
    sizes = [len(cloud.subject_values) for cloud in clouds]
    key = "Dots: cases."
    if any(cloud.failed.any() for cloud in clouds):
        key += " Crosses: failed cases."
    if max(sizes) >= FEWEST_FOR_INTERVAL:
        key += " Cloud, box (quartiles, range) and diamond (mean): subjects."
    if min(sizes) < FEWEST_FOR_INTERVAL:
        key += f" Below {FEWEST_FOR_INTERVAL} subjects, only the dots are drawn."
    return key


def _rain(axes: Axes, row: int, values: Array, failed: Array, colour: str, points: float) -> None:
    heights = row + np.random.default_rng(0).uniform(0.18, 0.38, len(values))
    size = float(np.clip(11 / len(values) ** 0.33, 1.1, min(4.2, points / 5)))
    opacity = 0.85 if len(values) < 100 else 0.45
    axes.plot(values[~failed], heights[~failed], "o", ms=size, mew=0, color=colour, alpha=opacity)
    axes.plot(values[failed], heights[failed], "x", ms=size + 1.5, mew=0.8, color=INK)


def _density(values: Array, end: float) -> tuple[Array, Array]:
    """From the least value to the greatest, with a peak of 1, and NaN where no value is near."""
    first, third = np.percentile(values, (25, 75))
    spread = min(values.std(), (third - first) / 1.34) or values.std()
    # Half of Silverman's rule, which is made for one bell and blurs scores that have two modes.
    bandwidth = np.clip(0.45 * spread * len(values) ** -0.2, end / _POINTS, end / 20)
    grid = np.linspace(values.min(), values.max(), _POINTS)
    distances = np.abs(grid[:, None] - values) / bandwidth
    density = np.exp(-(distances**2) / 2).sum(axis=1)
    near = distances.min(axis=1) <= _REACH_IN_BANDWIDTHS
    return grid, np.where(near, density / density.max(), np.nan)


def _cloud_and_box(
    axes: Axes, row: int, values: Array, end: float, colour: str, points: float
) -> None:
    low, first, median, third, high = np.percentile(values, (0, 25, 50, 75, 100))
    line = min(0.6, points / 30)
    if high > low:
        grid, density = _density(values, end)
        base = row - 0.06
        axes.fill_between(grid, base, base - 0.4 * density, color=colour, alpha=0.4, lw=0)
        axes.plot(grid, base - 0.4 * density, color=colour, lw=1.3 * line)
    level = row + 0.04
    axes.plot([low, high], [level, level], color=INK, lw=line)
    axes.barh(level, third - first, 0.12, first, fc="white", ec=INK, lw=line, zorder=2)
    axes.plot([median, median], [level - 0.06, level + 0.06], color=INK, lw=2 * line)


def _by_entry(given: PlotInput) -> PaperFigure:
    matrix, metric = given.matrix, given.metric
    clouds = [Cloud.of(matrix.names[entry], matrix, entry, metric) for entry in given.board.order]
    return raincloud(clouds, metric, f"{METRICS[metric].label} by entry", given.source)


RAINCLOUD = Plot(
    name="raincloud",
    draw=_by_entry,
    one_for_each="metric",
    position=10,
    anchor="rainclouds",
    heading="Every case",
    caption=(
        "A mean hides the cases on which a method breaks down. Each dot here is one case; <a "
        'href="cases.html">open any of them</a> to compare the entries on it.'
    ),
)
