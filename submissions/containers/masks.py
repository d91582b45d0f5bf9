"""Reading the mask and the probability map that a container left."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ...datasets.images.alignment import describe_grid, same_grid
from ...datasets.images.formats.header import Header
from ...datasets.images.volume import Array, Grid, Volume
from ...datasets.images.volume_io import read_header, read_image, read_labels
from ...errors import InputError
from ...storage.machine_faults import system_error
from .native import moved_to
from .scratch import WrongOutputError

# What ITK writes for an array that was given no geometry, in RAS.
_BARE = np.diag([-1.0, -1.0, 1.0, 1.0])
_ROUNDING = 1e-4


def read_output_mask(
    path: Path, grid: Grid, input_grids: Sequence[Grid], *, may_lack_geometry: bool = False
) -> Array:
    """Labels on `grid`, from a file on that grid or on one that the container was given."""
    with _as_wrong_output(path):
        header = _own_header(path)
        if may_lack_geometry and _is_bare(header.grid, input_grids[0]):
            labels = Volume(read_labels(header).data, input_grids[0].affine)
        else:
            _require_grid("mask", header, grid, input_grids)
            labels = read_labels(header)
        return moved_to(labels, grid, labels=True).data


def read_output_probabilities(path: Path, grid: Grid, input_grids: Sequence[Grid]) -> Array:
    with _as_wrong_output(path):
        _require_grid("probability map", _own_header(path), grid, input_grids)
        volume = read_image(path)
        low, high = volume.data.min(), volume.data.max()
        if not -_ROUNDING <= low <= high <= 1 + _ROUNDING:
            raise WrongOutputError(
                f"The probability map runs from {low:g} to {high:g}. Write values from 0 to 1."
            )
        # By nearest neighbour, as the mask is, so that the two still agree.
        return np.clip(moved_to(volume, grid, labels=True).data, 0, 1)


def _is_bare(found: Grid, staged: Grid) -> bool:
    return found.shape == staged.shape and np.array_equal(found.affine, _BARE)


def _own_header(path: Path) -> Header:
    header = read_header(path)
    if header.storage.path != path:
        raise WrongOutputError(f"{path.name} keeps its voxels in another file. Write one file.")
    return header


def _require_grid(kind: str, header: Header, grid: Grid, input_grids: Sequence[Grid]) -> None:
    """The header is judged first, so that a file which claims a huge grid is never unpacked."""
    if not any(same_grid(header.grid, allowed) for allowed in (grid, *input_grids)):
        raise WrongOutputError(
            f"The {kind} has {describe_grid(header.grid)}, but the input has "
            f"{describe_grid((*input_grids, grid)[0])}. Keep the input's geometry."
        )


@contextmanager
def _as_wrong_output(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if found := system_error(error):
            raise found from None
        raise WrongOutputError(str(error).replace(f"{path.parent}/", "")) from error
