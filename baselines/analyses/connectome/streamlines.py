"""Counting the streamlines that meet each pair of regions."""

import struct
from collections.abc import Iterator
from hashlib import blake2b
from itertools import islice
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import load
from nibabel.streamlines.tractogram_file import DataError, HeaderError
from scipy import ndimage, sparse

from ....datasets.images.volume import Array, Volume
from ....datasets.images.volume_io import read_mask
from ....errors import InputError
from .matrices import Connectome, check_region_count

_SHORTEST_MM = 10.0
_DILATION_BOX_VOXELS = 5
_STREAMLINES_AT_ONCE = 5000
_LONGEST_STEP_VOXELS = 0.5
_LONGEST_PLAUSIBLE_MM = 5000


def read_regions(path: Path) -> tuple[Volume, Array, Array]:
    """A parcellation renumbered from 1, and its regions' labels and volumes in ml."""
    parcellation = read_mask(path)
    labels, sizes = np.unique(parcellation.data[parcellation.data > 0], return_counts=True)
    check_region_count(path, len(labels))
    numbers = np.searchsorted(labels, parcellation.data, "right").astype(np.int16)
    return Volume(numbers, parcellation.affine), labels, sizes * parcellation.grid.voxel_ml


def dilated(regions: Volume) -> Volume:
    """Regions grown into the white matter, where streamlines end. The nearest region wins."""
    nearest = ndimage.distance_transform_edt(
        regions.data == 0, regions.grid.spacing, return_distances=False, return_indices=True
    )
    reached = ndimage.maximum_filter(regions.data > 0, _DILATION_BOX_VOXELS)
    return Volume(regions.data[tuple(nearest)] * reached, regions.affine)


def count_streamlines(path: Path, parcellation: Path) -> Connectome:
    """The diagonal counts the streamlines that touch a region at all."""
    regions, labels, volumes_ml = read_regions(parcellation)
    regions = dilated(regions)
    counts, lengths = np.zeros((len(labels), len(labels))), []
    kept = _kept_streamlines(path)
    while batch := list(islice(kept, _STREAMLINES_AT_ONCE)):
        touches = _touches([points for points, _ in batch], regions, len(labels))
        counts += (touches.T @ touches).toarray()
        lengths += [length for _, length in batch]
    if not np.tril(counts, -1).any():
        raise InputError(
            f"No streamline of {path} that is {_SHORTEST_MM:g} mm or longer joins two regions of "
            f"{parcellation}. Register the parcellation to the diffusion scan."
        )
    names = tuple(map(str, labels))
    return Connectome(
        names, counts, len(lengths), volumes_ml, float(np.mean(lengths)), max(lengths)
    )


def _read(path: Path) -> Iterator[Array]:
    """Each streamline's points in world millimetres, one at a time."""
    try:
        file = load(str(path), lazy_load=True)
        # A .trk file that is cut between two streamlines reads without an error.
        missing = file.header.get("nb_streamlines", 0)
        for points in file.streamlines:
            missing -= 1
            yield points
        if missing > 0:
            raise EOFError(f"{missing} streamlines are missing")
    except (ValueError, TypeError, EOFError, struct.error, DataError, HeaderError) as error:
        raise InputError(
            f"{path} is not a readable .trk or .tck file ({error}). Copy or save it again."
        ) from error


def _kept_streamlines(path: Path) -> Iterator[tuple[Array, float]]:
    """With their lengths, less the short ones and the repeats in either direction."""
    seen = set()
    for points in _read(path):
        length = float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
        if not length < _LONGEST_PLAUSIBLE_MM:
            raise InputError(f"{path} has a streamline {length:g} mm long. Save it in millimetres.")
        key = blake2b(min(points.tobytes(), points[::-1].tobytes()), digest_size=12).digest()
        if length >= _SHORTEST_MM and key not in seen:
            seen.add(key)
            yield points, length


def _touches(streamlines: list[Array], regions: Volume, count: int) -> sparse.csr_array:
    """Streamlines by regions, with 1 where they meet."""
    points = apply_affine(np.linalg.inv(regions.affine), np.concatenate(streamlines))
    owners = np.repeat(np.arange(len(streamlines)), [len(each) for each in streamlines])
    steps = np.diff(points, axis=0, append=points[-1:])
    steps[np.diff(owners, append=-1) != 0] = 0
    # Compressed streamlines take long steps, which must not jump over a region.
    parts = np.ceil(np.linalg.norm(steps, axis=1) / _LONGEST_STEP_VOXELS).clip(1).astype(int)
    start = np.repeat(np.arange(len(points)), parts)
    along = (np.arange(len(start)) - (parts.cumsum() - parts)[start]) / parts[start]
    voxels = np.rint(points[start] + along[:, None] * steps[start]).astype(int)
    inside = ((voxels >= 0) & (voxels < regions.data.shape)).all(axis=1)
    met = np.zeros((len(streamlines), count + 1), bool)
    met[owners[start[inside]], regions.data[tuple(voxels[inside].T)]] = True
    return sparse.csr_array(met[:, 1:], dtype=np.int32)
