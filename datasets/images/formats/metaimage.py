"""ITK's MetaImage: .mha, or .mhd beside its voxels.

ITK reads the shape and geometry, from a copy of the header that names no other file. The voxels
are unpacked as those of every other format are, within the limits.
"""

import errno
import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..volume import Array
from .header import LPS_TO_RAS, Encoding, Header, Storage, affine_from, detached_data, text_header

# ITK parses into arrays of a fixed size, so it is given only what fits them.
_FOR_ITK = re.compile(
    "NDims|DimSize|Element(Spacing|Size|Type|NumberOfChannels)"
    "|Offset|Position|Origin|TransformMatrix|Rotation|Orientation"
)
_PLAIN_VALUE = re.compile(r"MET_[A-Z_]{3,20}|[-+.\deE\s]{1,1000}", re.ASCII)
_ORIGINS = ("Offset", "Position", "Origin")
_DIMENSIONS = ("2", "3", "4", "5")


def _fields(path: Path) -> tuple[dict[str, str], int]:
    """The header's fields and its length in bytes."""
    fields, length = {}, 0
    for line in text_header(path):
        length += len(line)
        key, _, value = line.decode("utf-8-sig", "replace").partition("=")
        fields[key.strip()] = value.strip()
        if "ElementDataFile" in fields:
            return fields, length
    raise ValueError("it has no whole MetaImage header")


def _is_set(fields: dict[str, str], *keys: str) -> bool:
    return any(fields.get(key, "")[:1] in ("T", "t", "1") for key in keys)


def _read_by_itk(fields: dict[str, str]) -> Any:
    import SimpleITK

    if fields["NDims"] not in _DIMENSIONS:
        raise ValueError(f"it claims {fields['NDims'][:9]} dimensions")
    # ITK needs the number of dimensions before the fields that have a value for each.
    given = dict.fromkeys(("NDims", "DimSize", "ElementType"), "")
    for key in filter(_FOR_ITK.fullmatch, fields):
        given[key] = fields[key].strip("()").replace(",", " ")
        if key in _ORIGINS:
            given[key] += " 0" * (int(fields["NDims"]) - len(given[key].split()))
    for key, value in given.items():
        if not _PLAIN_VALUE.fullmatch(value):
            raise ValueError(f"its {key} is missing or malformed")
    lines = "".join(f"{key} = {value}\n" for key, value in given.items())
    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "header.mha")
            copy.write_text(f"ObjectType = Image\n{lines}ElementDataFile = LOCAL\n", "ascii")
            reader.SetFileName(str(copy))
            reader.ReadImageInformation()
    except RuntimeError as error:
        raise ValueError("ITK cannot read its header") from error
    except (FileNotFoundError, PermissionError) as error:
        # These would pass for faults of the image.
        raise OSError(errno.EIO, f"No temporary file can be written: {error}") from error
    return reader


def _dtype(reader: Any) -> np.dtype[Any]:
    import SimpleITK

    dtype: np.dtype[Any] = SimpleITK.GetArrayFromImage(
        SimpleITK.Image(1, 1, reader.GetPixelID())
    ).dtype
    return dtype


def itk_affine(image: Any) -> Array:
    """Of a SimpleITK image, or of a reader that has read a header."""
    spacing = np.array(image.GetSpacing())
    steps = (np.reshape(image.GetDirection(), (len(spacing), -1)) * spacing).T
    return np.asarray(LPS_TO_RAS @ affine_from(steps[:3, :3], np.array(image.GetOrigin()[:3])))


def read_metaimage(path: Path) -> Header:
    fields, length = _fields(path)
    reader = _read_by_itk(fields)
    shape, components = reader.GetSize(), reader.GetNumberOfComponents()
    if list(shape) != [int(size) for size in fields["DimSize"].split()]:
        raise ValueError("its DimSize does not fit its NDims")
    big_endian = _is_set(fields, "BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    encoding: Encoding = "zlib" if _is_set(fields, "CompressedData") else "raw"
    if "BinaryData" in fields and not _is_set(fields, "BinaryData"):
        encoding = "text"
    local = fields["ElementDataFile"].upper() == "LOCAL"
    return Header(
        path=path,
        shape=shape[:3],
        channels=components * math.prod(shape[3:]),
        interleaved=components > 1,
        affine=itk_affine(reader),
        storage=Storage(
            path=path if local else detached_data(path, fields["ElementDataFile"]),
            dtype=_dtype(reader).newbyteorder(">" if big_endian else "<"),
            encoding=encoding,
            start=int(fields.get("HeaderSize", 0)) or (length if local else 0),
        ),
    )
