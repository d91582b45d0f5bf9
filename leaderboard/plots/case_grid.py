"""A manuscript's grid of overlays: a row for each case, a column for each entry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.results.rows import FAILED_STATUSES
from ...benchmark.results.wording import counted
from ...benchmark.runs.store import Run, RunFolder
from ...benchmark.statistics.matrix import ScoreMatrix, direction
from ...benchmark.statistics.seeds import seeds_of
from ...datasets.dataset import Case
from ...datasets.images.volume import Array
from ..overlays.case_pictures import CaseMasks, CasePainter, credit
from ..overlays.datasets import Datasets, DatasetSource, with_current_terms
from ..overlays.drawing import LEGEND, AwayFromScanError, CaseView
from ..tables.boards import Board
from ..tables.tabulating import column_for
from ..wording import score
from .figure import SMALLEST_TEXT, PaperFigure, colour_key, paper_style, two_line_labels
from .manuscript import (
    TALLEST,
    ManuscriptFigure,
    captioned_figure,
    chosen_metrics,
    chosen_regions,
    column_width,
    evenly,
)
from .plot import NotDrawnError

_PERCENTILES = {"median": 50, "10th": 10, "90th": 90}
"""Where there are few cases, the earlier ones are kept."""
_SMALLEST_TILE, _LARGEST_TILE, _MOST_BANDS = 0.76, 1.2, 2
_LEFT, _GAP, _HEADING, _SCORE, _KEY = 0.17, 0.03, 0.3, 0.16, 0.2
_PIXELS = 360


@dataclass(frozen=True, eq=False)
class _Column:
    name: str
    run: Run
    scores: Sequence[float | None]
    """On the chosen cases. None where it failed."""


@dataclass(frozen=True, eq=False)
class _Row:
    role: str
    about: str
    reference: Image
    overlays: Sequence[Image]


def case_grid(
    board: Board,
    columns: int = 2,
    metric: str | None = None,
    region: str | None = None,
    dataset: DatasetSource | Sequence[DatasetSource] | None = None,
) -> ManuscriptFigure:
    """By default for the ranking's first metric and the largest region.

    Raises `NotDrawnError` if the data set or the masks are not to be had.
    """
    width = column_width(columns)
    matrix = chosen_regions(board, [region] if region else None)[0]
    metric = chosen_metrics(board, [metric] if metric else None)[0]
    found = Datasets([board], dataset).of(board)
    if isinstance(found, str) or board.record is None:
        raise NotDrawnError(f"The grid of cases: {found}")
    eligible = np.flatnonzero(matrix.cases["reference_ml"] > 0)
    if not len(eligible):
        raise NotDrawnError(f"The grid of cases: no reference has a lesion in {matrix.region}.")
    chosen = _typical_cases(matrix, metric, eligible)
    with_masks = _entries_with_masks(board, matrix, metric, list(chosen.values()))
    most_across = int((width - _LEFT) / _SMALLEST_TILE) - 1
    shown = with_masks[: _MOST_BANDS * most_across]
    rows = [
        _row(role, found.by_id[matrix.cases["case"][position]], matrix.region, shown, number)
        for number, (role, position) in enumerate(chosen.items())
    ]
    label, total = METRICS[metric].label, counted(len(board.entries), "entry", "entries")
    unit = f" ({METRICS[metric].unit})" if METRICS[metric].unit else ""
    left_out = len(board.entries) - len(with_masks)
    sentences = [
        f"Predictions{f' of {matrix.region}' * (len(board.matrices) > 1)} on {board.title}.",
        f"The {counted(len(eligible), 'case')} with a reference lesion were ordered from worst to "
        f"best by mean {label} over the {total}. Rows are percentiles of that order: "
        f"{'; '.join(row.about for row in rows)}.",
        "Each row shows one axial slice, through the reference's largest lesion, with the "
        "patient's left on the left. The first column has the whole reference in amber.",
        f"Numbers: {label}{unit} of the whole volume, not the slice.",
        f"The {len(shown)} best-ranked entries are shown." * (len(shown) < len(with_masks)),
        f"Left out for lack of stored masks: {counted(left_out, 'entry', 'entries')}."
        * bool(left_out),
        "Where seeds are pooled, the first one is shown." * bool(matrix.seeds),
        credit(with_current_terms(board.record.dataset, found)),
    ]
    with paper_style():
        figure = _draw(rows, shown, column_for(metric).digits, width, most_across)
        return captioned_figure("cases", figure, board, sentences, [c.name for c in shown])


def _typical_cases(matrix: ScoreMatrix, metric: str, eligible: Array) -> dict[str, int]:
    """Positions by role, best first. All entries have the same say, so that none is flattered."""
    merit = direction(metric) * matrix.values[metric][:, eligible].mean(axis=0)
    ordered = eligible[np.argsort(merit, kind="stable")]
    roles: dict[int, str] = {}
    for role, percentile in _PERCENTILES.items():
        roles.setdefault(round(percentile / 100 * (len(ordered) - 1)), role)
    return {roles[place]: int(ordered[place]) for place in sorted(roles, reverse=True)}


def _entries_with_masks(
    board: Board, matrix: ScoreMatrix, metric: str, positions: Sequence[int]
) -> list[_Column]:
    """Best first. A failed case needs no mask."""
    ids, found = matrix.cases["case"][positions].tolist(), []
    for entry in board.order:
        first = seeds_of(board.entries[entry])[0]
        values = matrix.seeds[metric][entry][0] if matrix.seeds else matrix.values[metric][entry]
        own = first.scores[first.scores["region"] == matrix.region]
        failed = set(own["case"][own["status"].isin(FAILED_STATUSES)])
        if first.run and all(
            case in failed or RunFolder(first.run.path).prediction(case).is_file() for case in ids
        ):
            scores = [
                None if c in failed else v for c, v in zip(ids, values[positions], strict=True)
            ]
            found.append(_Column(matrix.names[entry], first.run, scores))
    if not found:
        raise NotDrawnError("The grid of cases: no run holds its predicted masks.")
    return found


def _row(role: str, case: Case, region: str, shown: Sequence[_Column], number: int) -> _Row:
    try:
        modality = CasePainter(case, shown[0].run, region).modality
    except AwayFromScanError as reason:
        raise NotDrawnError(f"The grid of cases: in {case.id}, {reason}") from None
    masks = CaseMasks(case, shown[0].run, region)
    scan = case.images[modality].read() if modality else None
    view = CaseView(scan, masks.reference, pixels=_PIXELS, planes=("axial",))
    # Each run's own record says which of its labels make the region.
    predictions = (
        None
        if each.scores[number] is None
        else CaseMasks(case, each.run, region).prediction(each.run)
        for each in shown
    )
    about = f"{role}, {case.id} ({modality.upper() if modality else 'no scan'})"
    return _Row(
        role,
        about,
        view.draw(lettered=False),
        [view.draw(prediction, lettered=False) for prediction in predictions],
    )


def _draw(
    rows: Sequence[_Row], shown: Sequence[_Column], digits: int, width: float, most_across: int
) -> PaperFigure:
    bands = evenly(len(shown), most_across)
    across = min((width - _LEFT) / (bands[0].stop + 1), _LARGEST_TILE)
    if len(bands) > 1:
        across = min(across, ((TALLEST - _KEY) / len(bands) - _HEADING) / len(rows) - _SCORE + _GAP)
    side = across - _GAP
    down = _HEADING + len(rows) * (side + _SCORE)
    left = (width + _LEFT - across * (bands[0].stop + 1)) / 2
    names = two_line_labels([each.name for each in shown], side - 0.04, SMALLEST_TEXT)
    figure = PaperFigure("", [], len(bands) * down + _KEY, width)
    for band_number, band in enumerate(bands):
        for number, row in enumerate(rows):
            top = band_number * down + _HEADING + number * (side + _SCORE)
            values = (each.scores[number] for each in shown[band])
            texts = ["", *("failed" if v is None else score(v, digits) for v in values)]
            tiles = zip(
                ["Reference", *names[band]],
                [row.reference, *row.overlays[band]],
                texts,
                strict=True,
            )
            for column, (name, picture, text) in enumerate(tiles):
                axes = figure.place_axes(left + column * across, top, side, side)
                _tile(axes, picture, "" if number else name, text)
                if not column:
                    axes.set_ylabel(row.role, size=SMALLEST_TEXT, labelpad=2)
                    for letter, place in (("L", 0.07), ("R", 0.93)):
                        axes.text(
                            place,
                            0.97,
                            letter,
                            color="white",
                            size=SMALLEST_TEXT,
                            ha="center",
                            va="top",
                            transform=axes.transAxes,
                        )
    colour_key(figure.place_axes(left, len(bands) * down, width - left, _KEY), dict(LEGEND))
    return figure


def _tile(axes: Axes, picture: Image, title: str, text: str) -> None:
    axes.imshow(np.array(picture), interpolation="none")
    axes.set(xticks=[], yticks=[], frame_on=False)
    axes.set_title(title, size=SMALLEST_TEXT, pad=3, y=1)
    axes.set_xlabel(text, size=SMALLEST_TEXT, labelpad=1.5)
