"""Degrading one image. The result lies on the same grid, whatever way its axes are stored.

Each shift draws the same random numbers at every strength, so its strengths differ in size alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from nibabel.orientations import inv_ornt_aff, io_orientation
from scipy.spatial.transform import Rotation

from ...datasets.images.resampling import resample
from ...datasets.images.volume import Array, Grid, Volume
from ...datasets.preprocessing.background import remove_background
from ...datasets.preprocessing.intensity import tissue_level
from ...errors import InputError
from ...storage.files import digest_of
from .shifts import MISSING, Condition

_THICK_SLICE_RATIO = 2.0
_BIAS_ORDER, _BIAS_TERMS, _BIAS_SAMPLES = 3, 20, 24


@dataclass(frozen=True, eq=False)
class _Image:
    """With no signal at 0, and its axes in the order nearest RAS."""

    data: Array
    grid: Grid
    measured: Array

    @cached_property
    def head(self) -> Array:
        return np.asarray(self.data > self.data[self.measured].mean() / 2)

    @cached_property
    def tissue(self) -> float:
        return tissue_level(self.data[self.head])

    @property
    def phase_axis(self) -> int:
        """From back to front, unless the slices follow each other that way."""
        return 0 if _slice_axis(self.grid) == 1 else 1


def degraded(
    image: Volume, modality: str, condition: Condition, case: str, grid: Grid, seed: int
) -> Volume:
    """`grid` is the case's own. The padding around a stripped brain stays padding."""
    if condition.modality not in (None, modality):
        return image
    upright = resample(image, _upright(image.grid))
    try:
        signal = remove_background(upright)
    except InputError:
        return image  # It is blank.
    stored, measured = upright.data, signal.measured & np.isfinite(upright.data)
    dark = np.median((stored - signal.image.data)[measured])
    if condition.shift == "rotation":
        padding = stored[~measured]
        fill = np.median(padding[np.isfinite(padding)]) if np.isfinite(padding).any() else dark
        centred = Volume(np.where(np.isfinite(stored), stored - fill, 0), upright.affine)
        data = rotated(centred, condition, case, grid, seed).data + fill
    else:
        random = _random(seed, case, condition.shift, modality)
        clean = _Image(signal.image.data, upright.grid, measured)
        changed = _SHIFTS[condition.shift](clean, condition.strength or 0, random)
        # Zeros within the head would still outline its ventricles and sulci.
        replaced = measured | (changed > 0) if condition.shift == MISSING else measured
        data = np.where(replaced, changed + dark, stored)
    return resample(Volume(data, upright.affine), image.grid)


def rotated(
    volume: Volume, condition: Condition, case: str, grid: Grid, seed: int, *, labels: bool = False
) -> Volume:
    """All volumes of a case turn alike, about the middle of its `grid`."""
    upright = _upright(grid)
    direction = _turning_axis(upright, _random(seed, case, condition.shift))
    axis = _unit(upright.affine[:3, :3] / upright.spacing @ direction)
    centre = grid.affine[:3] @ [*(np.array(grid.shape) - 1) / 2, 1]
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec(axis * condition.strength, degrees=True).as_matrix()
    turn[:3, 3] = centre - turn[:3, :3] @ centre
    return resample(Volume(volume.data, turn @ volume.affine), volume.grid, labels=labels)


def _random(*key: object) -> np.random.Generator:
    return np.random.default_rng(int(digest_of(key), 16))


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))


def _upright(grid: Grid) -> Grid:
    orientation = io_orientation(grid.affine)
    shape = np.array(grid.shape)[np.argsort(orientation[:, 0])]
    return Grid(tuple(shape.tolist()), grid.affine @ inv_ornt_aff(orientation, grid.shape))


def _slice_axis(grid: Grid) -> int | None:
    """None unless the scan is one slice, or a stack of thick ones."""
    if min(grid.shape) == 1:
        return int(np.argmin(grid.shape))
    is_thick = grid.spacing.max() >= _THICK_SLICE_RATIO * grid.spacing.min()
    return int(grid.spacing.argmax()) if is_thick else None


def _turning_axis(grid: Grid, random: np.random.Generator) -> Array:
    """Thick slices turn in their plane: any other way would blur them more than it moves them."""
    axis = _slice_axis(grid)
    return _unit(random.normal(size=3) * (1 if axis is None else np.eye(3)[axis]))


def _transformed(transform: Any, data: Array, affine: Array | None = None) -> Array:
    import torch
    import torchio

    tensor = torch.from_numpy(np.array(data, np.float32, order="C"))[None]
    placed = np.eye(4) if affine is None else affine
    image = torchio.ScalarImage(tensor=tensor, affine=placed)  # type: ignore[no-untyped-call]
    return np.asarray(transform(image).numpy()[0])


def _noise(image: _Image, percent: float, random: np.random.Generator) -> Array:
    """Rician, as in a magnitude image. TorchIO's is Gaussian."""
    noise = random.standard_normal((2, *image.data.shape), np.float32)
    noise *= image.tissue * percent / 100
    return np.asarray(np.hypot(image.data + noise[0], noise[1]))


def _bias_field(image: _Image, percent: float, random: np.random.Generator) -> Array:
    """TorchIO's coefficients have no unit, so its field is scaled to a range within the head."""
    import torchio
    from scipy.ndimage import zoom

    transform = torchio.BiasField(random.uniform(-1, 1, _BIAS_TERMS).tolist(), _BIAS_ORDER)
    coarse = np.log(_transformed(transform, np.ones((_BIAS_SAMPLES,) * 3)))
    field = zoom(coarse, np.divide(image.data.shape, _BIAS_SAMPLES), order=1, mode="nearest")
    inside = field[image.head]
    scale = float(np.log1p(percent / 100) / (np.ptp(inside) or 1))
    return np.asarray(image.data * np.exp((field - np.median(inside)) * scale))


def _motion(image: _Image, mm: float, random: np.random.Generator) -> Array:
    """The head lies elsewhere before and after the centre of k-space is read."""
    import torchio

    # TorchIO fills k-space along the last axis, and turns about the world's origin.
    order = [axis for axis in range(3) if axis != image.phase_axis] + [image.phase_axis]
    data = image.data.transpose(order)
    affine = np.diag([*image.grid.spacing[order], 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(data.shape) - 1) / 2
    grid = Grid(data.shape, affine)
    in_plane = np.arange(3) != _slice_axis(grid)
    degrees = np.array([mm * _turning_axis(grid, random) for _ in range(2)])
    moves = np.array([mm * _unit(random.normal(size=3) * in_plane) for _ in range(2)])
    times = 0.5 + np.array([-1, 1]) * random.uniform(0.05, 0.1, 2)
    moved = _transformed(torchio.Motion(degrees, moves, times, "linear"), data, affine)
    return np.asarray(np.abs(moved).transpose(np.argsort(order)))


def _ghosting(image: _Image, percent: float, random: np.random.Generator) -> Array:
    """One ghost, half a field of view away."""
    import torchio

    # TorchIO weakens every other line of k-space by `intensity`, which moves half that share of
    # the image into the ghost. That is exact if the central line is not among them.
    axis, ratio = image.phase_axis, percent / 100
    intensity, length = 2 * ratio / (1 + ratio), image.data.shape[axis]
    padding = [(0, (2 - length) % 4 * (each == axis)) for each in range(3)]
    transform = torchio.Ghosting(num_ghosts=2, axis=axis, intensity=intensity, restore=None)
    ghosted = _transformed(transform, np.pad(image.data, padding))
    return np.asarray(ghosted.take(range(length), axis) * (1 + ratio))


def _thick_slices(image: _Image, mm: float, random: np.random.Generator) -> Array:
    """Means over each slab, interpolated back. TorchIO's anisotropy picks slices instead."""
    grid, axis = image.grid, _slice_axis(image.grid)
    if axis is None:
        axis = 2 if grid.spacing[2] > 0.99 * grid.spacing.max() else int(grid.spacing.argmax())
    factor, shape = mm / grid.spacing[axis], list(grid.shape)
    if factor <= 1:
        return image.data
    shape[axis] = int(np.ceil(shape[axis] / factor))
    to_thin = np.eye(4)
    to_thin[axis, [axis, 3]] = factor, (grid.shape[axis] - 1 - factor * (shape[axis] - 1)) / 2
    thick = resample(Volume(image.data, grid.affine), Grid(tuple(shape), grid.affine @ to_thin))
    return resample(thick, grid).data


def _contrast(image: _Image, gamma: float, random: np.random.Generator) -> Array:
    """Normal tissue keeps its level, which TorchIO's power of the raw values would not."""
    power = gamma if random.random() < 0.5 else 1 / gamma
    return np.asarray(image.tissue * (np.maximum(image.data, 0) / image.tissue) ** power)


def _missing(image: _Image, strength: float, random: np.random.Generator) -> Array:
    """The head at one level, which is all zeros to a model that centres its input."""
    # All that lies between two parts of the head is filled, or a dark lesion would still show.
    inside = image.head.copy()
    for axis in range(3):
        behind = np.logical_or.accumulate(np.flip(image.head, axis), axis)
        inside |= np.logical_or.accumulate(image.head, axis) & np.flip(behind, axis)
    return np.asarray(inside * np.float32(image.tissue))


_SHIFTS: dict[str, Callable[[_Image, float, np.random.Generator], Array]] = {
    "noise": _noise,
    "bias-field": _bias_field,
    "motion": _motion,
    "ghosting": _ghosting,
    "thick-slices": _thick_slices,
    "contrast": _contrast,
    MISSING: _missing,
}
