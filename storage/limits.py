"""How large an input may be. Anything larger is refused from its header, before it is unpacked."""

from dataclasses import dataclass

MAX_VOXELS = 2**30
"""Per 3D volume: four times a 512×512×1000 scan."""
MAX_IMAGE_BYTES = 8 * 2**30
"""Unpacked voxels of one file, all its volumes together."""


@dataclass(frozen=True)
class ArchiveLimits:
    members: int = 20_000
    unpacked_bytes: int = 32 * 2**30


def size_text(count: float) -> str:
    """A number of bytes, for a message."""
    for unit, size in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} bytes"
