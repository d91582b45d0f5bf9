"""Rainclouds: a density, a box and every case, in a row per group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.means import FEWEST_FOR_INTERVAL
from ...benchmark.statistics.matrix import ScoreMatrix
from ...datasets.images.volume import Array
from .figure import INK, WIDTH, PaperFigure, axis_label, colour_of, labels_of, name_rows, room_for
from .plot import Plot, PlotInput

_FEWEST_FOR_QUARTILES = 30
_BINS = 200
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


def raincloud(clouds: Sequence[Cloud], metric: str, title: str, source: str) -> PaperFigure:
    everything = np.concatenate([cloud.values for cloud in clouds])
    is_fraction = not METRICS[metric].unit
    # A few misses at the image's diagonal would squeeze all else against the axis.
    logarithmic = not is_fraction and everything.max() > 8 * (np.median(everything) + 1)
    placed = np.log1p if logarithmic else np.asarray
    end = 1.0 if is_fraction else float(placed(everything.max())) or 1.0

    labels = labels_of([cloud.name for cloud in clouds])
    rows = len(clouds) * float(np.clip(3.6 / len(clouds), 0.34, 0.9))
    figure = PaperFigure(title, [_key(clouds), source], rows + 0.55)
    left = room_for(labels)
    axes = figure.place_axes(left, 0, WIDTH - left - 0.75, rows)
    for row, cloud in enumerate(clouds):
        colour = colour_of(row, len(clouds))
        _rain(axes, row, placed(cloud.values), cloud.failed, colour)
        mean = float(cloud.subject_values.mean())
        if len(cloud.subject_values) >= FEWEST_FOR_INTERVAL:
            _cloud_and_box(axes, row, placed(cloud.subject_values), end, colour)
            axes.plot(placed(mean), row + 0.04, "D", ms=3.8, mfc=INK, mec="white", mew=0.5)
        text = f"{mean:.3f}" if is_fraction else f"{mean:.1f}"
        axes.text(1.1, row, text, transform=axes.get_yaxis_transform(), ha="right", va="center")
    axes.text(1.1, 1, "mean", transform=axes.transAxes, ha="right", va="bottom", size=7)
    name_rows(axes, labels)
    if logarithmic:
        axes.set_xticks(np.log1p(_LOG_TICKS), [f"{tick:g}" for tick in _LOG_TICKS])
    axes.set_xlim(-0.015 * end, 1.015 * end)
    axes.set_xlabel(axis_label(metric) + (", logarithmic scale" if logarithmic else ""))
    axes.grid(axis="x")
    return figure


def _key(clouds: Sequence[Cloud]) -> str:
    sizes = [len(cloud.subject_values) for cloud in clouds]
    key = "Dots: cases."
    if any(cloud.failed.any() for cloud in clouds):
        key += " Crosses: failed cases."
    if max(sizes) >= FEWEST_FOR_INTERVAL:
        key += " Cloud, box (quartiles, range) and diamond (mean): subjects."
    if min(sizes) < FEWEST_FOR_INTERVAL:
        key += f" Below {FEWEST_FOR_INTERVAL} subjects, only the dots are drawn."
    return key


def _rain(axes: Axes, row: int, values: Array, failed: Array, colour: str) -> None:
    heights = row + np.random.default_rng(0).uniform(0.18, 0.38, len(values))
    size = float(np.clip(11 / len(values) ** 0.33, 1.1, 4.2))
    opacity = 0.85 if len(values) < 100 else 0.45
    axes.plot(values[~failed], heights[~failed], "o", ms=size, mew=0, color=colour, alpha=opacity)
    axes.plot(values[failed], heights[failed], "x", ms=size + 1.5, mew=0.8, color=INK)


def _cloud_and_box(axes: Axes, row: int, values: Array, end: float, colour: str) -> None:
    low, first, median, third, high = np.percentile(values, (0, 25, 50, 75, 100))
    if high > low:
        counts, edges = np.histogram(values, _BINS, (0, max(end, high)))
        spread = values.std()
        if len(values) >= _FEWEST_FOR_QUARTILES:
            spread = min(spread, (third - first) / 1.34) or spread
        bandwidth = max(0.9 * spread * len(values) ** -0.2, end / 100)  # Silverman's rule.
        # Reflection keeps the density inside what the metric can be.
        density = gaussian_filter1d(counts.astype(float), bandwidth / edges[1], mode="reflect")
        density /= density.max()
        base = row - 0.06
        centres = np.linspace(0, edges[-1], _BINS)
        outline = np.where(density > 0.004, base - 0.4 * density, np.nan)
        axes.fill_between(centres, base, outline, color=colour, alpha=0.4, lw=0)
        axes.plot(centres, outline, color=colour, lw=0.8)
    level = row + 0.04
    axes.plot([low, high], [level, level], color=INK, lw=0.6)
    axes.barh(level, third - first, 0.12, first, fc="white", ec=INK, lw=0.6, zorder=2)
    axes.plot([median, median], [level - 0.06, level + 0.06], color=INK, lw=1.2)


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
