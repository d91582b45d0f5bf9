"""The look that all figures share, and how one is saved."""

import logging
import textwrap
import warnings
from bisect import bisect
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.remarks import KNOWN_WRONG
from ...storage.files import atomic_file
from ..wording import MARKS, shortened

INK, MUTED, FAINT = "#1b2330", "#5a6474", "#e6e8ec"
# Okabe and Ito's colours, which stay apart under colour blindness.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
BLUE, ORANGE, VERMILION = PALETTE[0], PALETTE[1], PALETTE[5]
WIDTH = 7.2
"""Inches: two columns of a journal."""
PAGE_HEIGHT = 9.7
SMALLEST_TEXT = 7.0
"""Points."""
THINNEST_ROW = 0.135
"""Inches that a line of the smallest text needs."""

BOXES = "Boxes stand for characters that the fonts lack"

_ALARM = "#b3261e"
_DPI = 200
_MARGIN = 0.16
_LINE = 0.15
_TITLE = 0.45
_LONGEST_LABEL = 60
# TrueType fonts for the scripts that DejaVu lacks.
_FALLBACK_FONTS = (
    "WenQuanYi Micro Hei", "WenQuanYi Zen Hei", "Droid Sans Fallback", "Microsoft YaHei",
    "Malgun Gothic", "Arial Unicode MS",
)  # fmt: skip


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and save inside this. Labels are plain text, whatever the user's matplotlibrc says."""
    settings = {
        **sns.axes_style("ticks"),
        "font.family": _families(),
        "font.size": 8.5,
        "text.parse_math": False,
        "text.color": INK,
        "axes.edgecolor": MUTED,
        "axes.labelcolor": INK,
        "axes.linewidth": 0.6,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "grid.color": FAINT,
        "grid.linewidth": 0.6,
        "legend.frameon": False,
        "legend.fontsize": 7.5,
        **{f"{axis}tick.color": MUTED for axis in "xy"},
        **{f"{axis}tick.labelcolor": INK for axis in "xy"},
        **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    }
    with mpl.style.context(["default", settings]), _rendering():
        yield


def _families() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


def drawable(text: str) -> str:
    """With a box for each character that none of the fonts has."""
    if text.isascii():
        return text
    fonts = [get_font(findfont(FontProperties(family=[name]))) for name in _families()]
    return "".join(
        letter if letter.isspace() or any(f.get_char_index(ord(letter)) for f in fonts) else "□"
        for letter in text
    )


def boxes_note(names: Iterable[str]) -> list[str]:
    """A line for beneath a figure, if it needs one."""
    return [f"{BOXES}."] if any(drawable(name) != name for name in names) else []


@contextmanager
def _rendering() -> Iterator[None]:
    """Journals refuse Type 3 fonts. Hinting would make text wider than it was measured."""
    fonts: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "text.hinting": "no_hinting"}
    with mpl.rc_context(fonts), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        # A fallback font without a bold face is logged, even if no letter needs it.
        log = logging.getLogger("matplotlib.font_manager")
        level = log.level
        log.setLevel(logging.ERROR)
        try:
            yield
        finally:
            log.setLevel(level)


class PaperFigure(Figure):
    """A figure with a title above and notes below. Sizes are in inches.

    Axes are placed by hand, as automatic layout takes seconds with dozens of them.
    """

    def __init__(self, title: str, notes: Sequence[str], height: float, width: float = WIDTH):
        lines = _note_lines(notes, width)
        self.title, self.width, self.height = title, width, height
        self.remarks: list[str] = []
        self._below = _LINE * len(lines) + _MARGIN if lines else 0.0
        self._total = self._below + height + (_TITLE if title else 0)
        super().__init__(figsize=(width, self._total))
        left = _MARGIN / width
        if title:
            size = 11 * min(1, (width - 2 * _MARGIN) / text_width(title, 11, "bold"))
            self.text(left, 1 - _MARGIN / self._total, title, size=size, weight="bold", va="top")
        for number, (line, alarming) in enumerate(lines, start=1):
            bottom = (0.12 + _LINE * (len(lines) - number)) / self._total
            self.text(left, bottom, line, size=7, color=_ALARM if alarming else MUTED)

    def place_axes(self, left: float, top: float, width: float, height: float) -> Axes:
        """Axes whose upper left corner is measured from that of the drawing area."""
        bottom = self._below + self.height - top - height
        return self.add_axes(
            (left / self.width, bottom / self._total, width / self.width, height / self._total)
        )

    def place_label(self, left: float, top: float, text: str, rotation: float = 0) -> None:
        """A centred label."""
        bottom = (self._below + self.height - top) / self._total
        self.text(left / self.width, bottom, text, ha="center", va="center", rotation=rotation)

    def savefig(self, fname: Any, **options: Any) -> None:
        """As matplotlib's, but at 200 dpi unless `dpi` is given, and with TrueType fonts."""
        with _rendering():
            super().savefig(fname, **{"dpi": _DPI, **options})

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows it even if pyplot was never used."""
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue(), {"width": self.pixels[0] // 2}

    def save(self, stem: Path, dpi: int = _DPI) -> list[Path]:
        """Write a PNG and a PDF."""
        paths = [stem.with_name(f"{stem.name}.{extension}") for extension in ("png", "pdf")]
        for path, metadata in zip(paths, ({}, {"CreationDate": None}), strict=True):
            with atomic_file(path) as staging:
                self.savefig(staging, metadata=metadata, dpi=dpi)
        return paths

    @property
    def pixels(self) -> tuple[int, int]:
        return int(self.width * _DPI), int(self._total * _DPI)


def _note_lines(notes: Sequence[str], width: float) -> list[tuple[str, bool]]:
    """Each with whether it is alarming."""
    return [
        (line, KNOWN_WRONG in paragraph)
        for note in notes
        for paragraph in note.splitlines()
        for line in textwrap.wrap(paragraph, int(width * 17.5), break_on_hyphens=False)
    ]


def height_left(notes: Sequence[str]) -> float:
    """Inches that a page has for drawing, between a title and these notes."""
    return PAGE_HEIGHT - _TITLE - _LINE * len(_note_lines(notes, WIDTH)) - _MARGIN


def row_height(count: int, room: float, wanted: float) -> float:
    """Rows shrink to fit `room`, for as long as their names stay legible."""
    return max(min(wanted, room / count), THINNEST_ROW)


def labels_of(names: Sequence[str], most: int = 32) -> list[str]:
    """Names cut to fit an axis, and numbered if that makes two alike."""
    labels = [shortened(name, most) for name in names]
    return labels if len(set(labels)) == len(labels) else _numbered(labels)


def labels_within(names: Sequence[str], inches: float, size: float) -> list[str]:
    """As `labels_of`, but cut by their printed width."""
    labels = [fitted(name, inches, size) for name in names]
    if len(set(labels)) == len(labels):
        return labels
    room = inches - text_width(f"{len(names)}. ", size) - 0.04
    return _numbered([fitted(name, room, size) for name in names])


def two_line_labels(names: Sequence[str], inches: float, size: float) -> list[str]:
    """For narrow panels. The break is after a word, where that lets both lines fit."""

    def broken(label: str) -> str:
        if text_width(label, size) <= inches:
            return label
        places = sorted(
            range(1, len(label)),
            key=lambda at: (label[at - 1] not in " -_…", abs(2 * at - len(label))),
        )
        halves = [(label[:at].rstrip(), label[at:].lstrip()) for at in places]
        fitting = (two for two in halves if all(text_width(line, size) <= inches for line in two))
        return "\n".join(next(fitting, halves[0]))

    return [broken(label) for label in labels_within(names, 1.8 * inches, size)]


def fitted(name: str, inches: float, size: float) -> str:
    """Cut in the middle, as names often differ only at their end. Footnotes' marks stay."""
    whole, marks, *_ = MARKS.split(" ".join(drawable(name).split()), maxsplit=1)

    def keeping(letters: int) -> str:
        end = len(whole) - letters // 2
        cut = f"{whole[: letters - letters // 2].rstrip()}…{whole[end:].lstrip()}"
        return (whole if letters == len(whole) else cut) + (marks or "")

    lengths = range(1, min(len(whole), _LONGEST_LABEL) + 1)
    if text_width(longest := keeping(len(lengths)), size) <= inches:
        return longest
    return keeping(max(1, bisect(lengths, inches, key=lambda n: text_width(keeping(n), size))))


def _numbered(labels: Sequence[str]) -> list[str]:
    return [f"{number}. {label}" for number, label in enumerate(labels, start=1)]


def text_width(text: str, size: float, weight: str = "normal") -> float:
    """In inches."""
    font = FontProperties(size=size, weight=weight)
    return float(text_to_path.get_text_width_height_descent(text, font, False)[0]) / 72


def room_for(labels: Sequence[str], size: float = 8.5) -> float:
    """Inches that tick labels need beside an axis."""
    return max(text_width(label, size) for label in labels) + _MARGIN + 0.14


def name_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Label rows 0, 1, … from the top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0, pad=6)
    axes.spines["left"].set_visible(False)


def row_text_size(row: float) -> float:
    """Points, for the names of rows that are this many inches high."""
    return 8.5 if row > 0.2 else SMALLEST_TEXT


def colour_key(axes: Axes, meanings: Mapping[str, str]) -> None:
    """A line of swatches, in axes of its own."""
    axes.set_axis_off()
    handles = [Patch(color=colour, label=label) for label, colour in meanings.items()]
    axes.legend(handles=handles, loc="center left", ncols=3, handlelength=1, borderaxespad=0)


def axis_label(metric: str) -> str:
    about = METRICS[metric]
    unit = f"{about.unit}; " if about.unit else ""
    return f"{about.label} ({unit}{'higher' if about.higher_is_better else 'lower'} is better)"


def colour_of(index: int, count: int) -> str:
    """A colour each while there are enough to go round. Rows are always named as well."""
    return PALETTE[index] if count <= len(PALETTE) else BLUE
