"""From the nine paths' masks, (paths, labels, X, Y, Z), to one answer."""

from collections.abc import Sequence

import numpy as np

from ....datasets.images.volume import Array
from ...shared.examples import Inputs
from ...shared.training.windows import Window
from .views import VIEWS, as_images

COMBINER_REACH = 3


def vote(masks: Array, *, union: bool) -> Array:
    """The share of paths that see a lesion, or 1 if any does, given to the label most name."""
    votes = masks.sum(axis=0, dtype=np.uint8)
    lesion = masks.any(axis=1)
    share = lesion.any(axis=0) if union else lesion.mean(axis=0, dtype=np.float32)
    winner = votes.argmax(axis=0)
    return np.array([share * (winner == label) for label in range(len(votes))], np.float32)


def combiner_inputs(inputs: Inputs, masks: Array) -> Inputs:
    """Every path's images and masks: 18 channels for one modality and one label."""
    images = [image for view in VIEWS for image in view.images(inputs)]
    maps = tuple(mask for path in np.asarray(masks) for mask in path)
    return Inputs(as_images(images), inputs.brain, inputs.grid, maps)


def combiner_window(sides: Sequence[int]) -> Window:
    return Window(tuple(side + 2 * COMBINER_REACH for side in sides), tuple(sides))
