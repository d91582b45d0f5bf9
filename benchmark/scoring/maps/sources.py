"""What a file or an object in memory says of its probability map, before any voxel is read."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....datasets.images.formats.header import Geometry, ImageError
from ....datasets.images.formats.voxels import read_channels
from ....datasets.images.volume import Array
from ....datasets.images.volume_io import read_header
from ..mask_sources import MaskSource, has_geometry, tensor_affines, tensor_values, unpacked
from ..masks import Mask

MOST_CHANNELS = 32


@dataclass(frozen=True, kw_only=True, eq=False)
class MapSource(MaskSource):
    """`read` gives each channel in 3D."""

    channels: int = 1
    labels: tuple[tuple[int, ...], ...] = ()
    """Those of each channel, where the source tells. The background is `(0,)`."""
    remark: str = ""

    def __post_init__(self) -> None:
        if self.channels > MOST_CHANNELS:
            raise ImageError(
                f"{self.name} has {self.channels} channels, and the limit for a probability map "
                f"is {MOST_CHANNELS}. Save one for each label, on the grid of the scan.",
                "too-large",
            )


def _arranged(
    name: str,
    shape: tuple[int, ...],
    geometry: Geometry,
    read: Callable[[], Array],
    reference: Mask,
    **scaling: float,
) -> MapSource:
    """Of an array whose channels, if it has any, may come first or last."""
    wanted = reference.volume.grid.shape[: 2 if reference.planar else 3]
    if len(shape) <= len(wanted):
        first, space, channels = False, shape, 1
    else:
        fits_first, fits_last = (sorted(s) == sorted(wanted) for s in (shape[1:], shape[:-1]))
        if shape[1:] == shape[:-1] == wanted:
            raise ImageError(
                f"{name} has the shape {shape}, so its channels may come first or last. Give a "
                "map for each label."
            )
        first = fits_first if fits_first != fits_last else shape[0] < shape[-1]
        space, channels = (shape[1:], shape[0]) if first else (shape[:-1], shape[-1])

    def volumes() -> list[Array]:
        values = read().reshape(shape)
        stacked = values if first else np.moveaxis(values.reshape(*space, channels), -1, 0)
        return [each.reshape((*space, 1)[:3]) for each in stacked]

    return MapSource(
        name=name,
        shape=space,
        geometry=geometry,
        read=volumes,
        channels=channels,
        remark="The probability map's first axis was read as its channels." * first,
        slope=scaling.get("slope", 1.0),
        intercept=scaling.get("intercept", 0.0),
    )


def _from_file(path: Path, reference: Mask) -> MapSource:
    header = read_header(path)
    return _arranged(
        str(path),
        (*header.shape, header.channels) if header.channels > 1 else header.shape,
        Geometry(header.affine, header.placed, header.remarks),
        lambda: np.moveaxis(read_channels(header), 0, -1),
        reference,
        slope=header.slope,
        intercept=header.intercept,
    )


def open_map(source: Any, reference: Mask) -> MapSource:
    """A plain array lies on the reference's grid."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), reference)
    if isinstance(source, MaskSource):
        return MapSource(**vars(source))
    name, grid = "The probability map", reference.volume.grid
    if hasattr(source, "affine") and not hasattr(source, "dataobj"):
        values, geometry = tensor_values(source), Geometry(tensor_affines(source)[0])
    else:
        values, geometry = unpacked(source, name, grid.affine)
    if values.ndim == 3 and reference.planar and values.shape[2] == 1:
        values = values[:, :, 0]
    if values.dtype.kind in "biuf" and 2 <= values.ndim <= 4 - reference.planar:
        opened = _arranged(name, values.shape, geometry, lambda: values, reference)
        if has_geometry(source) or opened.grid.shape == grid.shape:
            return opened
    raise ImageError(
        f"{name} is {values.dtype} of the shape {values.shape}, and its reference has "
        f"{grid.shape}. Give numbers of that shape, with any channels first or last.",
        "wrong-grid",
    )
