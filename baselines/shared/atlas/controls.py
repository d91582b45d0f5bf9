"""Healthy controls: a data set's lesion-free cases, or else its patients' lesion-free tissue."""

from collections.abc import Sequence

import numpy as np

from ....benchmark.methods.method import Context, TrainingCase
from ....datasets.images.volume import Array
from ..examples import classes_on
from ..smoothing import ball
from .template_space import Placed

CONTROL_CHOICES = ("auto", "all")
MOST_CONTROLS = 64
# Tissue beside a lesion is seldom normal, and an outline is never exact.
_MARGIN_MM = 6


def choose_controls(
    cases: Sequence[TrainingCase], context: Context
) -> tuple[list[TrainingCase], str]:
    """The cases that the setting `controls` asks for, and how the run describes them."""
    auto = context.settings["controls"] == "auto"
    healthy = [case for case in cases if auto and not case.mask.any()]
    pool = healthy or cases
    order = np.random.default_rng(context.seed).permutation(len(pool))
    chosen = [pool[index] for index in sorted(order[:MOST_CONTROLS])]
    count = f"{len(chosen)} training case{'s' * (len(chosen) != 1)}"
    source = f"{count} without a lesion" if healthy else f"the lesion-free tissue of {count}"
    context.progress.say(f"Healthy controls: {source}.")
    return chosen, source


def near_lesion(case: TrainingCase, placed: Placed, context: Context) -> Array:
    """On the prepared grid, what must not count as healthy."""
    from scipy.ndimage import binary_dilation

    lesion = classes_on(placed.prepared.grid, case, context) > 0
    return np.asarray(binary_dilation(lesion, ball(_MARGIN_MM, context.settings["spacing_mm"])))
