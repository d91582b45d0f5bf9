"""Bringing a scan into template space, with its lesion left out of the registration."""

from dataclasses import replace

import numpy as np

from ....benchmark.methods.method import Context, Scan
from ....datasets.images.volume import Array, Volume
from ....datasets.preprocessing.intensity import UNITS_PER_LEVEL
from ....datasets.preprocessing.prepare import Preprocessing, prepare
from ...shared.atlas.sides import Side, mirrored
from ...shared.atlas.template_space import Atlas, Placed, place
from .maps import darker_than_mirror, unit


def first_placing(scan: Scan, context: Context) -> Placed:
    """Registered without the voxels that are much darker than their mirror image."""
    spacing_mm = context.settings["spacing_mm"]
    preprocessing = Preprocessing(spacing_mm, bias_correction=context.settings["bias_correction"])
    aligned = replace(
        place(scan, context, spacing_mm, "affine"),
        prepared=prepare(scan.images, preprocessing, context.cache),
    )
    suspect = darker_than_mirror(_channel(aligned, _t1_first(aligned)[0]), aligned.atlas)
    return placed_without(aligned.from_template(suspect) > 0.5, aligned, context)


def placed_without(lesion: Array, placed: Placed, context: Context) -> Placed:
    """Registered anew, with no weight on `lesion`, a mask on the prepared grid."""
    from ...shared.registration.registration import register

    registration = register(
        placed.scan.images,
        profile=context.profile,
        device=context.device,
        cache=context.cache,
        weight=Volume((~lesion).astype(np.float32), placed.prepared.grid.affine),
    )
    return replace(placed, registration=registration)


def channels_of(placed: Placed) -> Array:
    """The channels on the atlas's grid, from 0 to 1, with the T1 first."""
    return np.array([_channel(placed, number) for number in _t1_first(placed)])


def _t1_first(placed: Placed) -> list[int]:
    names = placed.prepared.modalities
    return sorted(range(len(names)), key=lambda n: (names[n] != "t1", names[n] != "t1c"))


def _channel(placed: Placed, number: int) -> Array:
    signal = (placed.prepared.channels[number] + UNITS_PER_LEVEL) * placed.prepared.brain
    return unit(placed.to_template(signal), 1)


def as_left(maps: Array, side: Side) -> Array:
    """With `side` on the left. Done twice, it changes nothing."""
    return maps if side == "left" else mirrored(maps)


def left_brain(atlas: Atlas) -> Volume:
    """The left half of the template's brain, grown by a voxel, on a grid that ends with it."""
    from scipy.ndimage import binary_dilation

    return Volume(binary_dilation(atlas.brain)[: (len(atlas.brain) + 3) // 2], atlas.grid.affine)
