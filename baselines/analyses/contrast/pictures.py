"""Scans, photographs and stained sections, each as an array (X, Y, Z, channels)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from ....datasets.images.alignment import describe_grid, on_grid
from ....datasets.images.volume import Array, Grid, Volume
from ....datasets.images.volume_io import read_header, read_image, split_extension
from ....errors import InputError

_MOST_PIXELS = 50_000_000
_MOST_CHANNELS = 16


@dataclass(frozen=True, eq=False)
class Picture:
    path: Path
    data: Array
    grid: Grid | None = None
    """None for a photograph, whose file does not place it."""


def read_picture(path: Path, like: Picture | None = None, *, labels: bool = False) -> Picture:
    """It must match `like`, voxel for voxel. With `labels`, a palette's numbers are kept."""
    if split_extension(path.name)[1]:
        picture = _read_scan(path, like)
    else:
        picture = Picture(path, _read_photograph(path, labels))
    if like and picture.data.shape[:3] != like.data.shape[:3]:
        sizes = ["×".join(map(str, each.data.shape[:3])) for each in (picture, like)]
        raise InputError(
            f"{path} has {sizes[0]} voxels and {like.path} has {sizes[1]}. "
            "Register a section's images to one grid."
        )
    return picture


def _read_scan(path: Path, like: Picture | None) -> Picture:
    header = read_header(path)
    if header.channels > _MOST_CHANNELS:
        raise InputError(f"{path} holds {header.channels} volumes. Give {_MOST_CHANNELS} at most.")
    grid = like.grid if like and like.grid else header.grid
    channels: list[Volume] = []
    for channel in range(header.channels):
        if (volume := on_grid(read_image(path, channel), grid)) is None:
            raise InputError(
                f"{path} lies on {describe_grid(header.grid)}, and the section's first scan on "
                f"{describe_grid(grid)}. Register a section's images to one grid."
            )
        channels.append(volume)
    return Picture(path, np.stack([volume.data for volume in channels], axis=-1), grid)


def _read_photograph(path: Path, labels: bool) -> Array:
    """The first axis runs across the picture and the second down it, as ITK has them."""
    try:
        with Image.open(path, formats=("PNG", "TIFF", "JPEG")) as image:
            if image.width * image.height > _MOST_PIXELS or getattr(image, "n_frames", 1) > 1:
                raise InputError(
                    f"{path} has several pages or over {_MOST_PIXELS:,} pixels. "
                    "Save each section as one picture, at the resolution of the scan."
                )
            plain = len(image.getbands()) == 1 and (labels or image.mode != "P")
            pixels = np.atleast_3d(np.asarray(image if plain else image.convert("RGB"), np.float32))
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(
            f"{path} is not a readable scan, PNG, TIFF or JPEG ({error}). Copy or save it again."
        ) from error
    if (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    return pixels.transpose(1, 0, 2)[:, :, None]
