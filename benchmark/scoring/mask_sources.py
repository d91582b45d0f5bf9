"""What a file or an object in memory says of its mask, before any voxel is read."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...datasets.images.formats.header import LPS_TO_RAS, Geometry, ImageError
from ...datasets.images.formats.metaimage import itk_affine
from ...datasets.images.formats.nifti import geometry_in
from ...datasets.images.segments import Segment, segments_in
from ...datasets.images.volume import Array, Grid, Volume
from ...datasets.images.volume_io import read_header, read_layers

# An image of ITK's or ANTs' has one of these, and as an array it would lose its place.
_SIGNS_OF_GEOMETRY = ("affine", "GetSpacing", "spacing")


@dataclass(frozen=True, kw_only=True, eq=False)
class MaskSource:
    name: str
    shape: tuple[int, ...]
    """Two axes or three."""
    geometry: Geometry
    read: Callable[[], list[Array]]
    """Each layer's values as stored."""
    slope: float = 1.0
    intercept: float = 0.0
    segments: tuple[Segment, ...] = ()

    @property
    def grid(self) -> Grid:
        return Grid((*self.shape, 1)[:3], self.geometry.affine)


def has_geometry(source: Any) -> bool:
    is_placed = isinstance(source, str | os.PathLike | MaskSource)
    return is_placed or any(hasattr(source, sign) for sign in _SIGNS_OF_GEOMETRY)


def is_simpleitk(source: Any) -> bool:
    return hasattr(source, "GetPixelID")


def as_array(values: Any) -> Array:
    """Also of a tensor that has a gradient, lies on a GPU, or has a type that NumPy lacks."""
    if not hasattr(values, "detach"):
        return np.asarray(values)
    tensor = values.detach().cpu()
    narrow = str(tensor.dtype).startswith(("torch.bfloat", "torch.float8"))
    return np.asarray(tensor.float() if narrow else tensor)


def tensor_values(image: Any) -> Array:
    """TorchIO's images hold their tensor, and MONAI's are one."""
    holds = hasattr(image, "affine") and not hasattr(image, "detach")
    return as_array(getattr(image, "data", image) if holds else image)


def tensor_affines(image: Any) -> list[Array]:
    """In RAS+, one for each sample. MONAI's affine of a 2D image may be 3×3."""
    stacked = as_array(image.affine).astype(float)
    affines = list(stacked.reshape(-1, *stacked.shape[-2:])) if stacked.ndim > 1 else [stacked]
    space = getattr(image, "meta", {}).get("space")
    spaces = space if isinstance(space, list) else [space] * len(affines)
    for index, affine in enumerate(affines):
        if affine.shape == (3, 3) and np.array_equal(affine[2], (0, 0, 1)):
            affines[index] = np.eye(4)
            affines[index][np.ix_((0, 1, 3), (0, 1, 3))] = affine
        if spaces[index % len(spaces)] == "LPS" and affines[index].shape == (4, 4):
            affines[index] = LPS_TO_RAS @ affines[index]
    return affines


def _from_simpleitk(image: Any, name: str) -> tuple[Array, Geometry]:
    import SimpleITK

    if (count := image.GetNumberOfComponentsPerPixel()) > 1:
        raise ImageError(f"{name} has {count} values per voxel, and a mask has one. Give a path.")
    return SimpleITK.GetArrayFromImage(image).T, Geometry(itk_affine(image))


def _from_nibabel(image: Any) -> tuple[Array, Geometry]:
    """nibabel's affine is in the header's units, and silent about a qform that differs."""
    header, geometry = image.header, Geometry(np.asarray(image.affine, float))
    as_stored = hasattr(header, "get_qform") and image.affine is not None
    if as_stored and np.array_equal(header.get_best_affine(), image.affine):
        with np.errstate(all="ignore"):
            geometry = geometry_in(header.binaryblock)
    return np.asarray(image.dataobj), geometry


def _from_tensor(image: Any, name: str) -> tuple[Array, Geometry]:
    """MONAI and TorchIO put axes for the batch and the channel first."""
    data, affines = tensor_values(image), tensor_affines(image)
    leading = data.shape[:-3]
    if set(leading) - {1} or (not leading and data.shape[:1] == (1,)):
        raise ImageError(
            f"{name} has the shape {data.shape}. Give one 3D mask of labels, with at most one "
            "channel before its axes. For batches or channels, give both masks so, and `axes`."
        )
    if len(affines) > 1 or (data.ndim > 2 and np.shape(image.affine)[-1:] == (3,)):
        raise ImageError(
            f"{name} has no usable geometry for one 3D mask. Give it one 4×4 affine, or for 2D "
            "images give `axes`."
        )
    return data.reshape(data.shape[-3:]), Geometry(affines[0])


def unpacked(source: Any, name: str, affine: Array) -> tuple[Array, Geometry]:
    if isinstance(source, Volume):
        return np.asarray(source.data), Geometry(np.asarray(source.affine, float))
    if is_simpleitk(source):
        return _from_simpleitk(source, name)
    if hasattr(source, "dataobj"):
        return _from_nibabel(source)
    if hasattr(source, "affine"):
        return _from_tensor(source, name)
    if has_geometry(source):
        raise ImageError(
            f"{name} is of the type {type(source).__name__}, whose geometry cannot be read here. "
            "Save it and give the path, or give a nibabel or SimpleITK image."
        )
    return as_array(source), Geometry(affine)


def _in_memory(source: Any, name: str, affine: Array) -> MaskSource:
    data, geometry = unpacked(source, name, affine)
    affine = geometry.affine
    if affine.shape != (4, 4) or not np.isfinite(affine).all() or not np.linalg.det(affine):
        raise ImageError(f"{name} has no usable geometry. Give it an invertible 4×4 affine.")
    if data.ndim < 2 or not data.size or any(length != 1 for length in data.shape[3:]):
        raise ImageError(
            f"{name} has the shape {data.shape}. Give a path, or a 2D or 3D array of labels "
            "without axes for batches or channels. If it has those, give both masks so, and `axes`."
        )
    keys = source.GetMetaDataKeys() if is_simpleitk(source) else ()
    return MaskSource(
        name=name,
        shape=data.shape[:3],
        geometry=geometry,
        read=lambda: [data.reshape((*data.shape, 1)[:3])],
        segments=segments_in({key: source.GetMetaData(key) for key in keys}, layers=1),
    )


def open_mask(source: Any, name: str = "", affine: Array | None = None) -> MaskSource:
    """`name` is for a mask in memory, and `affine` for a plain array."""
    if isinstance(source, MaskSource):
        return source
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, name, np.eye(4) if affine is None else affine)
    header = read_header(Path(source))
    return MaskSource(
        name=os.fspath(source),
        shape=header.shape,
        geometry=Geometry(header.affine, header.placed, header.remarks),
        read=lambda: read_layers(header),
        slope=header.slope,
        intercept=header.intercept,
        segments=header.segments,
    )
