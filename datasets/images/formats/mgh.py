"""FreeSurfer's MGH: .mgh, or gzipped as .mgz."""

import math
from pathlib import Path

import numpy as np

from .header import Header
from .voxels import first_bytes, whole_file

_HEADER_BYTES = 284


def read_mgh(path: Path) -> Header:
    from nibabel.freesurfer.mghformat import MGHHeader

    block = first_bytes(path, _HEADER_BYTES)
    if len(block) < _HEADER_BYTES:
        raise EOFError
    if int.from_bytes(block[:4], "big") != 1:
        raise ValueError("it does not start with an MGH header")
    fields = MGHHeader(block, check=False)
    shape = tuple(int(length) for length in fields.get_data_shape())
    return Header(
        path=path,
        shape=shape[:3],
        channels=math.prod(shape[3:]),
        affine=np.array(fields.get_affine(), float),
        storage=whole_file(path, fields.get_data_dtype(), _HEADER_BYTES),
    )
