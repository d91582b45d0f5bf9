"""NRRD: .nrrd, or .nhdr beside its voxels.

pynrrd reads the header. It would unpack a stream of any size and open any path, so the voxels are
unpacked as those of every other format are.
"""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..segments import segments_in
from ..volume import Array
from .header import Encoding, Header, Storage, affine_from, detached_data, text_header

_FIELDS = {
    name.replace(" ", ""): name
    for name in (
        "type", "sizes", "encoding", "endian", "space", "space directions", "space origin",
        "space units", "spacings", "units", "data file", "line skip", "byte skip",
    )
}  # fmt: skip
_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw", "gz": "gzip", "gzip": "gzip", "bz2": "bzip2", "bzip2": "bzip2",
    "txt": "text", "text": "text", "ascii": "text",
}  # fmt: skip
_MILLIMETRES_PER_UNIT = {"m": 1000.0, "cm": 10.0, "um": 0.001, "µm": 0.001, "microns": 0.001}

_Fields = dict[str, Any]


def _lines(path: Path) -> tuple[list[str], int]:
    """The header's lines that matter, as pynrrd wants them spelt, and its length in bytes."""
    magic, *lines = text_header(path)
    if not magic.startswith(b"NRRD"):
        raise ValueError("it does not start with a NRRD header")
    kept, length = {}, len(magic)
    for line in lines:
        length += len(line)
        if not line.strip():
            break
        key, _, value = line.decode("utf-8", "replace").partition(":")
        if value.startswith("="):
            if key.startswith("Segment"):
                kept[key] = value
        elif field := _FIELDS.get(key.replace(" ", "").lower()):
            if field in ("space directions", "space origin"):
                value = re.sub(r"\)|none", r"\g<0> ", "".join(value.split()))
            kept[field] = f" {value}"
    return ["NRRD0005", *(f"{key}:{value}" for key, value in kept.items())], length


def _parsed(lines: list[str]) -> tuple[_Fields, np.dtype[Any]]:
    import nrrd

    try:
        fields = nrrd.read_header(lines)
        # pynrrd tells a type only by reading with it.
        no_voxels = {"dimension": 1, "sizes": np.array([0]), "encoding": "raw"}
        kind = {"type": fields["type"].lower(), "endian": fields.get("endian", "little").lower()}
        return fields, nrrd.read_data(no_voxels | kind, io.BytesIO()).dtype
    except nrrd.errors.NRRDError as error:
        raise ValueError(error) from error


def _axis_steps(fields: _Fields, dimensions: int) -> dict[int, Array]:
    """The step through space of each of the first three axes that have one."""
    if "space directions" in fields:
        steps = {
            axis: step[:3]
            for axis, step in enumerate(fields["space directions"])
            if step is not None and not np.isnan(step).all()
        }
        return dict(list(steps.items())[:3])
    spacings = fields.get("spacings", np.ones(dimensions))
    axes = np.flatnonzero(np.isfinite(spacings))[:3]
    return {int(axis): np.eye(3)[row] * spacings[axis] for row, axis in enumerate(axes)}


def _to_ras(fields: _Fields) -> Array:
    """From the file's space to RAS+ millimetres. Like ITK, take an unnamed space for LPS."""
    space = fields.get("space", "").lower()
    letters = "".join(word[:1] for word in space.split("-")) if "-" in space else space
    signs = {"ras": (1, 1, 1), "las": (-1, 1, 1)}.get(letters[:3], (-1, -1, 1))
    unit = next(filter(None, fields.get("space units") or fields.get("units", ())), "")
    return np.diag([*np.multiply(signs, _MILLIMETRES_PER_UNIT.get(unit, 1.0)), 1.0])


def _storage(path: Path, fields: _Fields, dtype: np.dtype[Any], header_bytes: int) -> Storage:
    """Lines are skipped in the file as it is stored, and bytes once it is unpacked."""
    start, skip = header_bytes, fields.get("byte skip", 0)
    if "data file" in fields:
        path, start = detached_data(path, fields["data file"]), 0
    if lines := fields.get("line skip", 0):
        skipped = text_header(path, start)
        if not 0 < lines < len(skipped):
            raise ValueError(f"it cannot skip {lines} lines")
        start += sum(map(len, skipped[:lines]))
    encoding = _ENCODINGS[fields["encoding"].lower()]
    if encoding in ("raw", "text") and skip >= -1:
        start, skip = -1 if skip == -1 else start + skip, 0
    if encoding == "text" and start == -1:
        raise ValueError("text cannot have a byte skip of -1")
    return Storage(path=path, dtype=dtype, encoding=encoding, start=start, skip=skip)


def read_nrrd(path: Path) -> Header:
    lines, length = _lines(path)
    fields, dtype = _parsed(lines)
    sizes = fields["sizes"].tolist()
    steps = _axis_steps(fields, len(sizes))
    if max(steps) - min(steps) >= len(steps):
        raise ValueError("channels between the axes of space are not supported")
    origin = fields.get("space origin", np.zeros(3))[:3]
    channels = math.prod(size for axis, size in enumerate(sizes) if axis not in steps)
    return Header(
        path=path,
        shape=tuple(sizes[axis] for axis in steps),
        channels=channels,
        interleaved=math.prod(sizes[: min(steps)]) > 1,
        affine=_to_ras(fields) @ affine_from(np.array(list(steps.values())), origin),
        placed="space directions" in fields,
        segments=segments_in(fields, channels),
        storage=_storage(path, fields, dtype, length),
    )
