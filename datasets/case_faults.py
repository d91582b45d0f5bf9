"""Faults in a case's scans and in where its mask lies, for `bench data check` and runs alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..errors import InputError, listing
from ..storage.memo import remembered
from .dataset import Case, Dataset, Problem
from .fingerprint import mask_facts
from .images.alignment import describe_grid, same_grid
from .images.image_files import ImageFile
from .images.stored_voxels import stored_alike
from .images.volume import Array, Grid
from .images.volume_io import read_grid

# Two views of one head share far more than this. A mask that lost its origin shares a sliver.
_LEAST_SHARED = 0.25
# Messages are kept in the cache. Raise this when they change.
_WORDING = 2


def fatal_faults(case: Case, modalities: Sequence[str]) -> list[str]:
    """What makes it meaningless to train or to test on these inputs. Kept for the next run."""

    def find() -> dict[str, list[str]]:
        grids = {name: case.images[name].grid() for name in modalities}
        own = case.grid()
        fits_none = not any(_fits(image, own) for image in case.images.values())
        faults = [
            f"{_apart(case, name, grid, own)} {_fix(fits_none)}"
            for name, grid in grids.items()
            if _is_misplaced(own, grid, fits_none)
        ]
        faults += [fault.message for fault in masks_as_images(case, modalities)]
        if all(is_blank(case.images[name]) for name in modalities):
            faults.append(blank_image(case, modalities[0], is_input=True).message)
        return {"faults": faults}

    inputs = [(name, case.images[name].path, case.images[name].channel) for name in modalities]
    files = [path for path in case.files if path.is_file()]
    return list(remembered(files, ["faults", _WORDING, inputs, case.drawn_on], find)["faults"])


def _fits(image: ImageFile, grid: Grid) -> bool:
    """An image that is no input need not be readable."""
    try:
        return same_grid(image.grid(), grid)
    except (InputError, OSError):
        return False


def masks_as_images(case: Case, modalities: Sequence[str]) -> Iterator[Problem]:
    for modality in modalities:
        if (path := case.images[modality].path) in case.masks:
            message = f"{path} is both the mask and the {modality} image. Correct one."
            yield Problem("mask-as-image", (case.id,), message)


def is_blank(image: ImageFile) -> bool:
    """Whether every slice along some axis has one value, or none that is finite."""

    def varies(values: Array) -> bool:
        finite = values[np.isfinite(values)]
        return bool(finite.size and finite.min() < finite.max())

    def measure() -> dict[str, bool]:
        data = image.read().data
        return {"blank": not all(any(map(varies, np.moveaxis(data, a, 0))) for a in range(3))}

    return bool(remembered((image.path,), ["blank", image.channel], measure)["blank"])


def blank_image(case: Case, modality: str, *, is_input: bool) -> Problem:
    message = (
        f"{case.images[modality].path} is blank: it is constant, or has no finite value, in "
        f"every slice. Restore it, remove the case, or leave {modality} out with --modalities."
    )
    return Problem("blank-image", (case.id,), message, "error" if is_input else "warning")


def grid_problems(case: Case, grids: Mapping[str, Grid], dataset: Dataset) -> Iterator[Problem]:
    """An image on a grid of its own is usual. A mask that fits no image is not."""
    own = case.grid()
    apart = {modality: grid for modality, grid in grids.items() if not same_grid(grid, own)}
    fits_none = len(apart) == len(case.images)
    for modality, grid in apart.items():
        is_error = fits_none or (modality in dataset.modalities and _is_misplaced(own, grid, False))
        if not is_error and modality in dataset.unaligned:
            continue
        fix = _fix(fits_none) if is_error else "It will be resampled by its header, not registered."
        message = f"{_apart(case, modality, grid, own)} {fix}"
        yield Problem("different-grid", (case.id,), message, "error" if is_error else "warning")


def overruled_header(case: Case) -> Iterator[Problem]:
    """A header that fits its scan, but for the order or direction of the axes, is rarely wrong."""
    if case.drawn_on:
        own, used = read_grid(case.masks[0]), case.grid()
        if same_grid(own, used) and not stored_alike(own, used):
            message = (
                f"{case.masks[0]} is by its header its scan's grid with axes mirrored or swapped, "
                "and `trust_voxel_grid` takes it as stored. Look at it with --report."
            )
            yield Problem("header-conflict", (case.id,), message, "warning")


def rater_problems(case: Case, dataset: Dataset) -> Iterator[Problem]:
    """Warnings, since only the agreement between raters reads these masks."""
    known = {*dataset.labels.values(), *dataset.ignore}
    for rater, path in case.raters.items():
        rated, fault = replace(case, masks=(path,)), ""
        try:
            unexpected = sorted(mask_facts(rated).voxels.keys() - known) if dataset.labels else []
            if not same_grid(rated.grid(), case.grid()):
                fault = f"{path} is on another grid than the reference. Resample it."
            elif unexpected:
                fault = f"{path} has the unexpected label {listing(unexpected)}. Correct it."
        except (InputError, OSError) as error:
            fault = str(error)
        if fault:
            yield Problem("rater-mask", (case.id,), f"Rater {rater}: {fault}", "warning")


def _apart(case: Case, modality: str, grid: Grid, own: Grid) -> str:
    return (
        f"{case.images[modality].path} ({describe_grid(grid)}) is on another grid than its "
        f"mask {case.masks[0]} ({describe_grid(own)})."
    )


def _fix(fits_none: bool) -> str:
    if fits_none:
        return (
            "If the two arrays match voxel for voxel, set `trust_voxel_grid = true` in a "
            "dataset.toml, or save the mask with the image's header; otherwise resample it onto "
            "the image that it was drawn on."
        )
    return "Register it to the image that the mask was drawn on, or leave it out with --modalities."


def _is_misplaced(mask: Grid, image: Grid, fits_none: bool) -> bool:
    """Whether resampling by the headers cannot be what was meant.

    A mask that fits no image has lost its header if it has an image's shape, and would hide
    false positives if it covers little of the image.
    """
    if fits_none and sorted(mask.shape) == sorted(image.shape):
        return True
    (mask_low, mask_high), (low, high) = _box(mask), _box(image)
    shared = np.prod(np.maximum(np.minimum(mask_high, high) - np.maximum(mask_low, low), 0))
    whole = np.prod(high - low)
    needed = whole if fits_none else min(whole, np.prod(mask_high - mask_low))
    return bool(shared < _LEAST_SHARED * needed)


def _box(grid: Grid) -> tuple[Array, Array]:
    """The lowest and the highest corner of a box around the field of view."""
    corners = np.array(list(product(*((-0.5, length - 0.5) for length in grid.shape))))
    world = corners @ grid.affine[:3, :3].T + grid.affine[:3, 3]
    return world.min(axis=0), world.max(axis=0)
