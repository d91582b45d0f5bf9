"""Lesion overlap maps on the template."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...benchmark.runs.store import RunFolder
from ...errors import InputError
from ..overlays.common_space import LEVELS_MM, NoCommonSpaceError, Overlap, count_lesions
from .figure import WIDTH, PaperFigure, labels_of
from .plot import NotDrawnError, Plot, PlotInput

_MOST_ENTRIES = 5


def _overlap(given: PlotInput) -> PaperFigure:
    assert given.dataset is not None
    matrix, by_id = given.matrix, given.dataset.by_id
    ids = matrix.cases["case"].tolist()
    runs = {}
    for entry in given.board.order:
        run = given.board.entries[entry].run
        scored = np.array(ids)[~matrix.failed[entry]].tolist()
        if run and all(RunFolder(run.path).prediction(case).is_file() for case in scored):
            runs[matrix.names[entry]] = run
    if not runs:
        raise NotDrawnError("Lesion overlap maps: no run holds all its predicted masks.")
    names = list(runs)[:_MOST_ENTRIES]
    cases, shown = [by_id[case] for case in ids], [runs[name] for name in names]
    try:
        overlap = count_lesions(cases, shown, matrix.region, given.register, given.progress)
    except NoCommonSpaceError as reason:
        raise NotDrawnError(f"Lesion overlap maps: {reason}") from None
    except InputError as error:
        given.progress.say(str(error))
        raise NotDrawnError("Lesion overlap maps: a mask could not be read.") from error
    fewer = f" The best {len(names)} entries that have masks." * (len(runs) > len(names))
    source = replace(given, region=matrix.region).source
    return _maps(overlap, names, [f"A failed case adds nothing.{fewer}", given.credit, source])


def _maps(overlap: Overlap, names: Sequence[str], notes: Sequence[str]) -> PaperFigure:
    """A row for the references and one for each of `names`, on one colour scale."""
    pixels = overlap.background.shape[-1]
    kept = slice(pixels // 12, -pixels // 12)  # A brain is longer than it is wide.
    background = np.hstack(list(overlap.background[..., kept]))
    width = WIDTH - 1.0
    height = width * background.shape[0] / background.shape[1]
    step = height + 0.24
    rows = ["Reference", *labels_of(names, 60)]
    key = f"On the ICBM152 2009 template (McGill): {overlap.method}."
    figure = PaperFigure("Lesion overlap", [key, *notes], len(rows) * step + 0.25)
    top = max(2, int(overlap.counts.max()))
    for row, (label, counts) in enumerate(zip(rows, overlap.counts, strict=True)):
        axes = figure.place_axes(0.16, row * step + 0.2, width, height)
        axes.imshow(background, cmap="gray", vmin=0, vmax=1.5 * background.max())
        lesions = np.ma.masked_equal(np.hstack(list(counts[..., kept])), 0)
        image = axes.imshow(lesions, cmap="plasma", vmin=0.5, vmax=top, interpolation="nearest")
        axes.set_title(label, loc="left", size=8.5, pad=3)
        axes.set(xticks=[], yticks=[], frame_on=False)
        for letter, across in (("L", 0.01), ("R", 1 / len(LEVELS_MM) - 0.01)):
            axes.text(across, 0.9, letter, color="white", ha="center", transform=axes.transAxes)
    centres = (np.arange(len(LEVELS_MM)) + 0.5) * background.shape[1] / len(LEVELS_MM)
    axes.set_xticks(centres, [f"z = {level} mm".replace("-", "−") for level in LEVELS_MM])
    axes.tick_params(length=0, labelsize=7)
    bar = figure.place_axes(width + 0.28, 0.2, 0.1, min(2, len(rows)) * step - 0.24)
    ticks = MaxNLocator(5, integer=True)
    figure.colorbar(image, cax=bar, label="Cases with a lesion here", ticks=ticks)
    return figure


LESION_OVERLAP = Plot(
    name="overlap",
    draw=_overlap,
    one_for_each="board",
    position=60,
    anchor="overlap",
    heading="Where the lesions lie",
    caption=(
        "The references of all cases summed on one brain, and beneath them what the entries "
        "predicted."
    ),
    shows_images=True,
)
