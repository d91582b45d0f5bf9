"""The two hemispheres, on a grid whose first axis runs from left to right about the midline."""

from typing import Literal

import numpy as np

from ....datasets.images.volume import Array

Side = Literal["left", "right"]


def mirrored(maps: Array) -> Array:
    """Of one volume, or of a stack of them."""
    return np.flip(maps, axis=-3)


def hemisphere(shape: tuple[int, ...], side: Side) -> Array:
    """A mask of that half. A middle slice belongs to both."""
    right = np.broadcast_to((np.arange(shape[0]) >= shape[0] // 2)[:, None, None], shape)
    return right if side == "right" else mirrored(right)


def affected_side(evidence: Array) -> Side:
    """The half with the larger sum of any sign of lesion."""
    sums, half = evidence.sum(axis=(1, 2), dtype=float), len(evidence) // 2
    return "left" if sums[:half].sum() > sums[-half:].sum() else "right"
