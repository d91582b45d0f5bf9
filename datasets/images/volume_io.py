"""Reading and writing volumes, in every format that lesionbench knows."""

import zlib
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...storage.files import atomic_file, missing_file
from ...storage.machine_faults import raise_if_machine_failed
from .formats.header import Header, ImageError
from .formats.metaimage import read_metaimage
from .formats.mgh import read_mgh
from .formats.nifti import read_nifti
from .formats.nrrd import read_nrrd
from .formats.voxels import read_channels, read_voxels
from .formats.writing import write_mgh, write_nifti, write_with_itk
from .label_values import as_labels
from .segments import flattened, relabelled, segment_labels
from .volume import Array, Grid, Volume

_READERS: dict[str, Callable[[Path], Header]] = {
    **dict.fromkeys((".nii.gz", ".nii", ".hdr", ".img", ".hdr.gz", ".img.gz"), read_nifti),
    **dict.fromkeys((".mha", ".mhd"), read_metaimage),
    **dict.fromkeys((".nrrd", ".nhdr"), read_nrrd),
    **dict.fromkeys((".mgz", ".mgh"), read_mgh),
}
_WRITERS: dict[str, Callable[[Path, Volume], None]] = {
    **dict.fromkeys((".nii.gz", ".nii"), write_nifti),
    **dict.fromkeys((".mha", ".nrrd"), write_with_itk),
    **dict.fromkeys((".mgz", ".mgh"), write_mgh),
}
EXTENSIONS = tuple(_READERS)

_MALFORMED = (ValueError, LookupError, ArithmeticError, OSError, zlib.error)


def split_extension(name: str) -> tuple[str, str]:
    """A file name's stem, and its image extension in lower case: empty if it has none."""
    extension = next((known for known in EXTENSIONS if name.lower().endswith(known)), "")
    return name[: len(name) - len(extension)], extension


def read_header(path: Path) -> Header:
    """What the file says of itself. A file past the limits is refused here."""
    extension = split_extension(path.name)[1]
    try:
        if not path.is_file():
            raise missing_file(path)
        if not extension:
            raise ImageError(f"{path} is not in a known image format: {', '.join(EXTENSIONS)}.")
        if not path.stat().st_size:
            raise ImageError(f"{path} is empty (0 bytes). Copy or save it again.")
        with np.errstate(all="ignore"):
            return _READERS[extension](path)
    except InputError:
        raise
    except EOFError as error:
        raise ImageError(f"{path} is truncated in its header. Copy or save it again.") from error
    except PermissionError as error:
        raise ImageError(f"{path} may not be read. Check its permissions.") from error
    except _MALFORMED as error:
        raise_if_machine_failed(error, path)
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise ImageError(
            f"{path} is not a readable {extension} image ({cause}). Copy or save it again."
        ) from error


def read_grid(path: Path) -> Grid:
    """The geometry alone, from the header."""
    return read_header(path).grid


def read_image(path: Path, channel: int | None = None) -> Volume:
    """Intensities as float32. `channel` picks one volume of a 4D file."""
    header = read_header(path)
    if channel is None and header.channels > 1:
        raise ImageError(
            f"{path} holds {header.channels} volumes, where one is expected. "
            "Save the one that you mean as a 3D file."
        )
    if not 0 <= (channel or 0) < header.channels:
        raise ImageError(
            f"{path} holds {header.channels} volumes, so it has no volume {channel}, counting "
            "from 0. Check the list of modalities."
        )
    data = read_voxels(header, channel or 0).astype(np.float32, copy=False)
    if (header.slope, header.intercept) != (1.0, 0.0):
        data = data * np.float32(header.slope) + np.float32(header.intercept)
    return Volume(data, header.affine)


def read_layers(header: Header) -> list[Array]:
    """A mask's values as stored. Only a segmentation whose segments overlap has several layers."""
    if header.channels == 1:
        return [read_voxels(header, 0)]
    if not header.segments:
        raise ImageError(
            f"{header.path} holds {header.channels} volumes, and a mask is one. "
            "Save one 3D image of labels."
        )
    native = header.storage.dtype.newbyteorder("=")
    return [layer.astype(native, order="F") for layer in read_channels(header)]


def read_labels(
    header: Header, threshold: float | None = None, names: Mapping[str, int] | None = None
) -> Volume:
    """`read_mask`, for a header that has been read already."""
    layers = [
        as_labels(stored, header.path, threshold, slope=header.slope, intercept=header.intercept)
        for stored in read_layers(header)
    ]
    if header.segments and threshold is None:
        layers = relabelled(layers, segment_labels(header.segments, names or {}))
    return Volume(flattened(layers), header.affine)


def read_mask(
    path: Path, threshold: float | None = None, names: Mapping[str, int] | None = None
) -> Volume:
    """Unsigned labels, uint8 where they fit. With `threshold`, voxels above it become 1.

    A segment of a .seg.nrrd gets the label that `names` has for its name.
    """
    return read_labels(read_header(path), threshold, names)


def check_writable_format(path: Path) -> None:
    """Refuse a name that `write_volume` would refuse, before there is work to lose."""
    if split_extension(path.name)[1] not in _WRITERS:
        raise InputError(f"Cannot write {path}. End its name with one of {', '.join(_WRITERS)}.")


def write_volume(path: Path, volume: Volume) -> None:
    """Write atomically, in the format that the extension names."""
    check_writable_format(path)
    data = volume.data
    if data.dtype in (np.bool_, np.float16):
        data = data.astype(np.uint8 if data.dtype == np.bool_ else np.float32)
    with atomic_file(path) as staging:
        _WRITERS[split_extension(path.name)[1]](staging, Volume(data, volume.affine))
