"""Lesion overlap maps on the template."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..overlays.common_space import LEVELS_MM, Overlap
from .sheet import WIDTH, Sheet, labels_of


def overlap_maps(overlap: Overlap, names: Sequence[str], notes: Sequence[str]) -> Sheet:
    """A row for the references and one for each of `names`, on one colour scale."""
    pixels = overlap.background.shape[-1]
    kept = slice(pixels // 12, -pixels // 12)  # A brain is longer than it is wide.
    background = np.hstack(list(overlap.background[..., kept]))
    width = WIDTH - 1.0
    height = width * background.shape[0] / background.shape[1]
    step = height + 0.24
    rows = ["Reference", *labels_of(names, 60)]
    key = f"On the ICBM152 2009 template (McGill): {overlap.method}."
    sheet = Sheet("Lesion overlap", [key, *notes], len(rows) * step + 0.25)
    top = max(2, int(overlap.counts.max()))
    for row, (label, counts) in enumerate(zip(rows, overlap.counts, strict=True)):
        axes = sheet.axes(0.16, row * step + 0.2, width, height)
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
    bar = sheet.axes(width + 0.28, 0.2, 0.1, min(2, len(rows)) * step - 0.24)
    ticks = MaxNLocator(5, integer=True)
    sheet.figure.colorbar(image, cax=bar, label="Cases with a lesion here", ticks=ticks)
    return sheet
