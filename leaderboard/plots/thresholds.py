"""The curves of probability maps: reliability, Dice against threshold, and lesion-level FROC."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ...benchmark.metrics.probabilities import BINS
from ...benchmark.scoring.maps.curves import ORACLE
from ..wording import shortened
from .figure import MUTED, PALETTE, SMALLEST_TEXT, WIDTH, PaperFigure, height_left, labels_within

Curves = Mapping[str, Any]
"""One region's, as `run_curves` gives them."""

_SIDE, _KEY_WIDTH = 3.3, 2.9
_MARKERS = "osD^vP*"


def _reliability(axes: Axes, curves: Curves, style: Mapping[str, Any]) -> str:
    bins = curves["reliability"]
    axes.plot([0, 1], [0, 1], color=MUTED, lw=0.6, ls=":", zorder=1)
    axes.plot(bins["probability"], bins["lesion_share"], **style)
    axes.set(xlim=(0, 1), xlabel="Mean probability", ylabel="Share of voxels that are lesion")
    return ""


def _dice(axes: Axes, curves: Curves, style: Mapping[str, Any]) -> str:
    threshold, dice = curves["oracle_threshold"], curves["oracle_dice"]
    axes.plot(curves["thresholds"], curves["dice"], **style)
    _ring(axes, threshold, dice, style)
    axes.set(xlim=(0, 1), xlabel="Threshold", ylabel="Dice")
    return f"oracle's threshold {threshold:g}: Dice {dice:.3f}"


def _froc(axes: Axes, curves: Curves, style: Mapping[str, Any]) -> str:
    false, found = curves["false_lesions_per_case"], curves["lesion_recall"]
    middle = curves["thresholds"].index(0.5)
    axes.plot(false, found, **style)
    _ring(axes, false[middle], found[middle], style)
    # Linear up to one a case, so that none at all has a place.
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.set_xlim(0, max(axes.dataLim.x1 * 1.2, 1))
    axes.set(xlabel="False-positive lesions per case", ylabel="Share of reference lesions found")
    return ""


def _ring(axes: Axes, x: float, y: float, style: Mapping[str, Any]) -> None:
    axes.plot(x, y, "o", markersize=9, mfc="none", color=style["color"], clip_on=False)


@dataclass(frozen=True)
class CurvePlot:
    name: str
    title: str
    key: str
    draw_line: Callable[[Axes, Curves, Mapping[str, Any]], str]
    """Returns what the legend adds to the line's name."""

    def draw(self, entries: Mapping[str, Curves], about: Sequence[str]) -> PaperFigure:
        notes = [self.key, *_absent_maps(entries), *about]
        # Many entries get a line each instead of two, beside a narrower plot.
        crowded = 0.33 * len(entries) > height_left(notes)
        height = max(_SIDE + 0.55, (0.135 if crowded else 0.33) * len(entries) + 0.1)
        figure = PaperFigure(self.title, notes, height)
        key_width = _KEY_WIDTH + 1.2 * crowded
        axes = figure.place_axes(0.7, 0.05, WIDTH - 0.85 - key_width, _SIDE)
        size = SMALLEST_TEXT if crowded else 7.5
        names = labels_within(list(entries), 1.6 if crowded else 2.3, size)
        lines, labels = [], []
        for index, (name, curves) in enumerate(zip(names, entries.values(), strict=True)):
            turn, colour = divmod(index, len(PALETTE))
            style: dict[str, Any] = {"color": PALETTE[colour], "lw": 1.2, "markersize": 3}
            style |= {"marker": _MARKERS[turn % len(_MARKERS)], "clip_on": False}
            found = self.draw_line(axes, curves, style)
            labels.append((", " if crowded else "\n").join(filter(None, [name, found])))
            lines.append(Line2D([], [], **style))
        axes.set_ylim(0, 1)
        axes.grid()
        # Labels are set afterwards, since a legend drops those that begin with an underscore.
        legend = axes.legend(
            lines,
            ["run"] * len(lines),
            loc="upper left",
            bbox_to_anchor=(1.03, 1),
            fontsize=size,
            labelspacing=0.25 if crowded else 0.5,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        return figure


def _absent_maps(entries: Mapping[str, Curves]) -> list[str]:
    counts = [
        f"{shortened(name)}: {each['n_maps']} of {each['n_cases']} cases have a map."
        for name, each in entries.items()
        if each["n_maps"] < each["n_cases"]
    ]
    rule = "The mask stands in for an absent one, and a failed case finds nothing."
    return [" ".join([*counts, rule])] if counts else []


RELIABILITY = CurvePlot(
    "reliability",
    "Reliability diagram",
    f"All voxels of all cases, in {BINS} bins of probability; the first is mostly background. "
    "Below the diagonal, probabilities are too high.",
    _reliability,
)
DICE_AGAINST_THRESHOLD = CurvePlot(
    "dice-against-threshold",
    "Dice against threshold",
    f"Means over subjects. The ringed threshold is {ORACLE}, so its Dice is optimistic.",
    _dice,
)
FROC = CurvePlot(
    "froc",
    "Lesion-level FROC",
    "Lesions of all cases, matched as for lesion F1, at thresholds from 0.05 to 0.95; 0.5 is "
    "ringed. Lesions merge and split with the threshold, so a curve may turn back.",
    _froc,
)
CURVE_PLOTS = (RELIABILITY, DICE_AGAINST_THRESHOLD, FROC)
