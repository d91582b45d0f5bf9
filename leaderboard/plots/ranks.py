"""Which entries differ, and how firmly each holds its rank."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.means import ALPHA
from ...benchmark.statistics.matrix import direction
from ...benchmark.statistics.pairs import all_differences, holm_matrix, p_across_seeds
from ...benchmark.statistics.signed_rank import signed_ranks
from ...datasets.images.volume import Array
from .figure import (
    BLUE,
    FAINT,
    INK,
    ORANGE,
    SMALLEST_TEXT,
    WIDTH,
    PaperFigure,
    colour_key,
    height_left,
    labels_within,
    name_rows,
    room_for,
    row_height,
    row_text_size,
    text_width,
)
from .plot import NotDrawnError, Plot, PlotInput

_MOST_WITH_NUMBERS = 12


def _significance(given: PlotInput) -> PaperFigure:
    _require_rivals(given)
    order, metric = given.board.order, given.metric
    names, count = [given.matrix.names[entry] for entry in order], len(order)
    units = given.matrix.by_subject(metric)[order]
    p_holm = holm_matrix(given.matrix.by_subject(metric), p_across_seeds(given.matrix, metric))
    p_holm = p_holm[np.ix_(order, order)]
    # Positive where the row's entry tends to beat the column's.
    leads = np.zeros((count, count))
    upper = np.triu_indices(count, 1)
    leads[upper] = direction(metric) * signed_ranks(all_differences(units)).sum(axis=1)
    leads = leads - leads.T

    title = f"Pairwise significance on {METRICS[metric].label}"
    key = f"Wilcoxon signed-rank tests, paired by subject; p after Holm's correction; α = {ALPHA}."
    if given.matrix.seeds:
        key += (
            " Seeds are pooled: a pair's p is the larger of that test's and of a t test's that "
            "allows for the variation between trainings."
        )
    notes = [key, given.too_few, given.source]
    row = row_height(count, height_left(notes) - 0.7, min(0.5, 4.6 / count))
    size, height = row_text_size(row), count * row
    named = enumerate(labels_within(names, 1.9, size), start=1)
    labels = [f"{label}  {number:>2}" for number, label in named]
    left = room_for(labels, size)
    width = min(WIDTH - left - 0.3, 1.3 * count)
    figure = PaperFigure(title, notes, height + 0.7)
    axes = figure.place_axes(left, 0.22, width, height)

    verdicts = np.where(p_holm <= ALPHA, np.sign(leads), 0.0)
    np.fill_diagonal(verdicts, np.nan)
    edges = np.arange(count + 1) - 0.5
    colours = ListedColormap([ORANGE, FAINT, BLUE])
    axes.pcolormesh(edges, edges, verdicts, cmap=colours, vmin=-1, vmax=1, ec="white", lw=0.8)
    if count <= _MOST_WITH_NUMBERS:
        for line, column in np.argwhere(np.isfinite(verdicts)):
            p = p_holm[line, column]
            ink = "white" if verdicts[line, column] > 0 else INK
            text = "<.001" if p < 0.001 else f"{p:.3f}".lstrip("0")
            axes.text(column, line, text, ha="center", va="center", size=SMALLEST_TEXT, color=ink)
    name_rows(axes, labels)
    _number_columns(axes, np.arange(count), width, size)
    axes.tick_params(length=0, labelsize=size, labeltop=True, labelbottom=False)
    axes.spines["bottom"].set_visible(False)
    meanings = {"row is better": BLUE, "row is worse": ORANGE, "not significantly different": FAINT}
    colour_key(figure.place_axes(0.16, height + 0.3, WIDTH - 0.32, 0.3), meanings)
    return figure


def _rank_stability(given: PlotInput) -> PaperFigure:
    """A blob for each entry and rank, whose area is the share of bootstrap samples."""
    _require_rivals(given)
    ranking = given.board.ranking
    if not ranking.resamples:
        raise NotDrawnError("Rank stability: there are too few subjects to resample.")
    count = len(ranking.places)
    key = (
        f"Disc area: share of {ranking.resamples:,} bootstrap samples of the subjects. "
        "Line: 95% of them. Tick: rank on the whole data set."
    )
    if ranking.kendall_tau is not None:
        key += f" Median Kendall's τ with that ranking: {ranking.kendall_tau:.2f}."
    notes = [key, given.source]
    down = row_height(count, height_left(notes) - 0.55, 0.5 if count <= 8 else 0.3)
    figure = PaperFigure("Rank stability", notes, count * down + 0.55)
    size = row_text_size(down)
    labels = labels_within([given.marked(place.entry) for place in ranking.places], 2.1, size)
    left = room_for(labels, size)
    width = WIDTH - left - 0.3
    axes = figure.place_axes(left, 0, width, count * down)
    largest = (72 * 0.95 * min(down, width / count)) ** 2
    ranks = np.arange(1, count + 1)
    for row, place in enumerate(ranking.places):
        shares = np.asarray(place.frequencies)
        seen = shares > 0
        axes.scatter(ranks[seen], np.full(seen.sum(), row), largest * shares[seen], BLUE, lw=0)
        axes.collections[-1].set_alpha(0.6)
        axes.plot(np.array([place.rank_low, place.rank_high]), [row, row], color=INK, lw=0.7)
        axes.plot(place.rank, row, "|", color=INK, ms=6, mew=1.3)
    name_rows(axes, labels)
    _number_columns(axes, ranks, width, size)
    axes.tick_params(labelsize=size)
    axes.set(xlim=(0.4, count + 0.6), xlabel="Rank")
    axes.grid(axis="x")
    return figure


def _number_columns(axes: Axes, places: Array, width: float, size: float) -> None:
    """1, 2, 3, …, or 1, 5, 10, … where those would run together."""
    count = len(places)
    needed = (text_width(str(count), size) + 0.06) * count / width
    step = 1 if needed <= 1 else 5 * int(np.ceil((needed + 1) / 5))
    numbers = sorted({1, *range(step, count + 1, step)})
    axes.set_xticks(places[np.array(numbers) - 1], list(map(str, numbers)))


def _require_rivals(given: PlotInput) -> None:
    if len(given.board.entries) < 2:
        raise NotDrawnError("Significance and rank stability: there is only one entry.")


SIGNIFICANCE = Plot(
    name="significance",
    draw=_significance,
    one_for_each="ranking metric",
    position=20,
    anchor="significance",
    heading="Which differences hold",
    caption=(
        "Each pair of entries is tested on the same subjects. Grey means that the data cannot "
        "separate the two, not that they are equal."
    ),
)
RANK_STABILITY = Plot(
    name="rank-stability",
    draw=_rank_stability,
    one_for_each="board",
    position=30,
    anchor="stability",
    heading="How firm the ranks are",
    caption=(
        "The subjects are drawn again at random and the entries ranked each time. An entry that"
        " spreads over many ranks owes its place partly to the choice of cases."
    ),
)
