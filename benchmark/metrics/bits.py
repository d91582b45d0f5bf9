"""Masks of a `Box` at one bit a voxel, which are small enough to stay in the processor's cache.

Voxel n is bit n % 8 of byte n // 8. Each row of a box starts a byte.
"""

import numpy as np

from ...datasets.images.volume import Array


def packed(mask: Array) -> Array:
    return np.packbits(mask, bitorder="little")


def points_of(bits: Array) -> Array:
    """The flat indices of the set bits, in order. Only the bytes that have one are unpacked."""
    used = (bits != 0).nonzero()[0]
    places = np.unpackbits(bits.take(used), bitorder="little").view(bool).nonzero()[0]
    return np.asarray((used << 3).take(places >> 3) | places & 7)
