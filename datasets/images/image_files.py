"""A case's images, read only when asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...storage.memo import remembered
from .content import image_digests
from .volume import Grid, Volume
from .volume_io import read_grid, read_image


@dataclass(frozen=True)
class ImageFile:
    """One modality on disk. `channel` picks a volume of a 4D file."""

    path: Path
    channel: int | None = None

    def read(self) -> Volume:
        return read_image(self.path, self.channel)

    def grid(self) -> Grid:
        return read_grid(self.path)

    def digest(self) -> str:
        """A hash of voxels and geometry as stored, the same for any path, format or compression."""
        return self._digests()["stored"]

    def scan_digest(self) -> str:
        """A hash of the voxels alone, in any axis order. Empty for an image of zeros."""
        return self._digests()["scan"]

    def _digests(self) -> dict[str, str]:
        return remembered((self.path,), ["image", self.channel], lambda: image_digests(self.read()))


class Images(Mapping[str, Volume]):
    """Modality name to volume, each on the grid that it is stored on."""

    def __init__(self, files: Mapping[str, ImageFile]) -> None:
        self._files = dict(files)

    def __getitem__(self, modality: str) -> Volume:
        return self._files[modality].read()

    def __contains__(self, modality: object) -> bool:
        return modality in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def path(self, modality: str) -> Path:
        """The file, for naming it in a message."""
        return self._files[modality].path

    def digests(self) -> dict[str, str]:
        """A content hash per modality, fit for a cache key."""
        return {modality: file.digest() for modality, file in self._files.items()}
