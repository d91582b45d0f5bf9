"""Reading the mask that a container left."""

from collections.abc import Sequence
from pathlib import Path

from ...datasets.images.alignment import describe_grid, same_grid
from ...datasets.images.volume import Array, Grid
from ...datasets.images.volume_io import read_header, read_labels
from ...errors import InputError
from ...storage.machine_faults import system_error
from .native import moved_to
from .scratch import WrongOutputError


def read_output_mask(path: Path, grid: Grid, input_grids: Sequence[Grid]) -> Array:
    """Labels on `grid`, from a file on that grid or on one that the container was given."""
    try:
        # The header is judged first, so that a file which claims a huge grid is never unpacked.
        header = read_header(path)
        if header.storage.path != path:
            raise WrongOutputError("The mask keeps its voxels in another file. Write one file.")
        if not any(same_grid(header.grid, allowed) for allowed in (grid, *input_grids)):
            raise WrongOutputError(
                f"The mask has {describe_grid(header.grid)}, but the input has "
                f"{describe_grid((*input_grids, grid)[0])}. Keep the input's geometry."
            )
        return moved_to(read_labels(header), grid, labels=True).data
    except InputError as error:
        if found := system_error(error):
            raise found from None
        raise WrongOutputError(str(error).replace(f"{path.parent}/", "")) from error
