"""One DICOM series, as a volume. Slices are placed by their positions, never by name or number."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import listing
from ..volume import Array, Volume
from .header import ImageError

_SERIES, _DESCRIPTION, _IMAGE_TYPE = "0020|000e", "0008|103e", "0008|0008"
_POSITION, _ORIENTATION = "0020|0032", "0020|0037"
_PREAMBLE = 128
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SLACK = 0.05
"""How far a slice may lie from its place in an even stack, as a share of the spacing."""
_CONVERT = "Convert it with dcm2niix, and give the NIfTI file."


def is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.startswith(".") or path.name.upper() == "DICOMDIR":
        return False
    if path.suffix.lower() in (".dcm", ".ima"):
        return True
    with path.open("rb") as file:
        return file.read(_PREAMBLE + 4)[_PREAMBLE:] == b"DICM"


def dicom_files(path: Path) -> list[Path]:
    """Those that lie directly in a folder, or the one that is named."""
    return list(filter(is_dicom, sorted(path.iterdir()) if path.is_dir() else [path]))


def read_series(path: Path) -> Volume:
    """From a folder of slices, or from one file that holds them all."""
    files = dicom_files(path)
    if not files:
        raise ImageError(f"{path} holds no DICOM files. Give the folder of one series.")
    images = [_read(file) for file in files]
    if len(series := {_tag(one, _SERIES): _tag(one, _DESCRIPTION) for one in images}) > 1:
        names = listing(description or "unnamed" for description in series.values())
        raise ImageError(f"{path} holds {len(series)} series ({names}). Give each its own folder.")
    first = images[0]
    is_plain = first.GetDimension() == 3 and first.GetNumberOfComponentsPerPixel() == 1
    if not is_plain or "MOSAIC" in _tag(first, _IMAGE_TYPE):
        raise ImageError(f"{path} is a mosaic, in colour or of several volumes. {_CONVERT}")
    if len(images) > 1:
        return _stacked(path, images)
    if first.GetDepth() == 1:
        raise ImageError(f"{files[0]} is one slice. Give the folder of its whole series.")
    return Volume(_voxels(first), _LPS_TO_RAS @ _affine(first))


def _read(file: Path) -> Any:
    import SimpleITK

    try:
        return SimpleITK.ReadImage(str(file), imageIO="GDCMImageIO")
    except (RuntimeError, TypeError) as error:
        raise ImageError(
            f"{file} is not a readable DICOM image. Copy it again, or move it out of the series."
        ) from error


def _tag(image: Any, tag: str) -> str:
    return str(image.GetMetaData(tag)).strip() if image.HasMetaDataKey(tag) else ""


def _voxels(image: Any) -> Array:
    import SimpleITK

    return np.asarray(SimpleITK.GetArrayViewFromImage(image).T.astype(np.float32))


def _affine(image: Any) -> Array:
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    return affine


def _stacked(path: Path, slices: Sequence[Any]) -> Volume:
    affine = _affine(slices[0])
    for each in slices:
        is_alike = each.GetSize() == (*slices[0].GetSize()[:2], 1) and np.allclose(
            _affine(each)[:3, :2], affine[:3, :2], atol=1e-3
        )
        if not (is_alike and _tag(each, _POSITION) and _tag(each, _ORIENTATION)):
            raise ImageError(
                f"The slices of {path} differ in size or direction, or have no position. {_CONVERT}"
            )
    normal = np.cross(affine[:3, 0], affine[:3, 1])
    slices = sorted(slices, key=lambda each: float(normal @ each.GetOrigin()))
    positions = np.array([each.GetOrigin() for each in slices])
    if np.linalg.norm(np.diff(positions, axis=0), axis=1).min() < 1e-3:
        raise ImageError(f"{path} has several slices at one position, as echoes do. {_CONVERT}")
    step = (positions[-1] - positions[0]) / (len(slices) - 1)
    even = positions[0] + np.outer(range(len(slices)), step)
    if np.linalg.norm(positions - even, axis=1).max() > _SLACK * np.linalg.norm(step):
        raise ImageError(f"The slices of {path} are unevenly spaced. Copy those that are missing.")
    affine[:3, 2], affine[:3, 3] = step, positions[0]
    return Volume(np.concatenate([*map(_voxels, slices)], axis=2), _LPS_TO_RAS @ affine)
