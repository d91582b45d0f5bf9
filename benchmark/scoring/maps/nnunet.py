"""nnU-Net's `.npz`, placed by the mask beside it. Its `.pkl` is a pickle, so is never opened.

The array `probabilities` has its channels first, and then the axes of the mask in reverse. The
readers named `…WithReorient` turn them to RAS first. (Checked against nnunetv2's source.)
"""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ....datasets.images.formats.header import Geometry, Header, ImageError
from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Grid, Volume
from ....datasets.images.volume_io import EXTENSIONS, read_header, read_labels
from ....storage.machine_faults import raise_if_machine_failed
from .sources import MapSource

# A fold's validation maps lie two folders below their plans.
_FOLDERS_SEARCHED = 3
_DAMAGE = (ValueError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


@contextmanager
def _array_in(path: Path) -> Iterator[IO[bytes]]:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("probabilities.npy") as member:
            yield member
    except KeyError as error:
        raise ImageError(
            f"{path} has no array `probabilities`, as nnU-Net v2 saves. Save the map as NIfTI."
        ) from error
    except _DAMAGE as error:
        raise_if_machine_failed(error, path)
        raise ImageError(f"{path} is damaged ({error}). Copy or save it again.") from error


def _shape(path: Path) -> tuple[int, ...]:
    with _array_in(path) as member:
        is_first_version = npy.read_magic(member) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read(member)
    if len(shape) != 4 or min(shape) < 1 or dtype.kind not in "biuf":
        raise ImageError(
            f"{path} holds {dtype} of the shape {shape}, and nnU-Net saves numbers with four axes. "
            "Save the map as NIfTI."
        )
    return tuple(shape)


def _mask_beside(path: Path) -> Header:
    for extension in EXTENSIONS:
        if (mask := path.with_name(path.stem + extension)).is_file():
            return read_header(mask)
    raise ImageError(
        f"{path} has no geometry of its own. Keep beside it the mask that nnU-Net wrote with it, "
        f"such as {path.stem}.nii.gz."
    )


def _document(path: Path, name: str) -> dict[str, Any]:
    for folder in path.absolute().parents[:_FOLDERS_SEARCHED]:
        if (folder / name).is_file():
            with suppress(ValueError, TypeError, RecursionError, PermissionError):
                return dict(json.loads((folder / name).read_bytes()))
            raise ImageError(
                f"{folder / name} cannot be read. Copy it again from nnU-Net's folder."
            )
    return {}


def _regions(path: Path) -> tuple[tuple[int, ...], ...]:
    """Each channel's labels, if the network was trained on regions."""
    with suppress(AttributeError, TypeError, ValueError):
        named = _document(path, "dataset.json").get("labels", {})
        listed = [np.atleast_1d(labels) for name, labels in named.items() if name != "ignore"]
        regions = [tuple(sorted(map(int, labels))) for labels in listed]
        if any(len(labels) > 1 for labels in regions):
            return tuple(labels for labels in regions if any(labels))
    return ()


def _upright(grid: Grid) -> Grid:
    from nibabel.orientations import inv_ornt_aff, io_orientation

    orientation = io_orientation(grid.affine)
    shape = np.array(grid.shape)[np.argsort(orientation[:, 0])]
    return Grid(tuple(shape.tolist()), grid.affine @ inv_ornt_aff(orientation, grid.shape))


def open_npz(path: Path) -> MapSource:
    (channels, *reversed_shape), header = _shape(path), _mask_beside(path)
    stored, upright = header.grid, _upright(header.grid)
    reader = str(_document(path, "plans.json").get("image_reader_writer", ""))
    possible = [upright if reader.endswith("WithReorient") else stored, *[upright] * (not reader)]
    grids = [grid for grid in possible if list(grid.shape[::-1]) == reversed_shape]
    regions = _regions(path)
    if not grids or len(regions) not in (0, channels):
        raise ImageError(
            f"{path} has the shape {(channels, *reversed_shape)}, which does not fit "
            f"{'dataset.json' if grids else header.path.name}. Keep the files of one nnU-Net "
            "prediction together.",
            "wrong-grid",
        )

    def read() -> list[Array]:
        with _array_in(path) as member:
            maps = [each.T for each in npy.read_array(member, allow_pickle=False)]
        grid = grids[0]
        if len(grids) > 1 and not np.array_equal(stored.affine, upright.affine):
            mask = read_labels(header)
            grid = max(grids, key=lambda each: _contrast(maps, mask, each))
        if grid is stored:
            return maps
        return [resample(Volume(each, grid.affine), stored, labels=True).data for each in maps]

    return MapSource(
        name=str(path),
        shape=header.shape,
        geometry=Geometry(header.affine, header.placed, header.remarks),
        read=read,
        channels=channels,
        labels=regions,
        remark="The .npz was placed by the mask beside it"
        + ("." if reader else ", in the order of axes that fits it best: there is no plans.json."),
    )


def _contrast(maps: list[Array], mask: Volume, grid: Grid) -> float:
    """How far the channels differ under the mask from elsewhere, if they lie on `grid`."""
    lesion = resample(mask, grid, labels=True).data != 0
    return (
        sum(abs(float(each[lesion].mean() - each.mean())) for each in maps) if lesion.any() else 0
    )
