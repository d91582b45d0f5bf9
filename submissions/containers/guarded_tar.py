"""Reading a stranger's tar files within limits on size, count and memory."""

import bz2
import gzip
import hashlib
import json
import lzma
import posixpath
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

_CHUNK = 2**20
_LARGEST_DOCUMENT = 4 * _CHUNK
_MOST_MEMBERS = 2000
_MOST_FILES = 2_000_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZSTD = b"\x28\xb5\x2f\xfd"
HOW_TO_SAVE = "Make it with 'podman save -o image.tar IMAGE' or 'docker save'."


class UnusableError(Exception):
    """Why an archive is refused, without the file's name."""


class _SmallReads:
    """Keeps tarfile from reading a header that claims gigabytes into memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.seek, self.tell, self.seekable = file.seek, file.tell, file.seekable

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LARGEST_DOCUMENT:
            raise tarfile.HeaderError("a header is too long")
        return self._file.read(size)


@dataclass
class Allowance:
    limit_gb: float
    used: int = 0

    def spend(self, size: int) -> None:
        self.used += size
        if self.used > self.limit_gb * 2**30:
            raise UnusableError(
                f"it unpacks to more than the limit of {self.limit_gb:g} GB. Make a smaller image."
            )


@contextmanager
def _decompressed(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_ZSTD):
        raise UnusableError("it is compressed with zstd. Use gzip, xz or no compression.")
    opener = next((how for magic, how in _OPENERS.items() if start.startswith(magic)), open)
    with opener(path, "rb") as file:
        yield file


def _open_tar(file: IO[bytes]) -> tarfile.TarFile:
    return tarfile.open(fileobj=cast(IO[bytes], _SmallReads(file)), mode="r:")


def extract(path: Path, folder: Path, allowance: Allowance) -> dict[str, Path]:
    """Member name to file. Files are numbered, and links resolve only among the members."""
    files: dict[str, Path] = {}
    links: dict[str, str] = {}
    with _decompressed(path) as stream, _open_tar(stream) as archive:
        for number, member in enumerate(archive):
            if number >= _MOST_MEMBERS:
                raise UnusableError(f"it holds too many files to be an image. {HOW_TO_SAVE}")
            allowance.spend(member.size)
            name = posixpath.normpath(member.name)
            if member.issym() or member.islnk():
                base = posixpath.dirname(name) if member.issym() else ""
                links[name] = posixpath.normpath(posixpath.join(base, member.linkname))
            elif member.isfile() and (source := archive.extractfile(member)):
                files[name] = folder / f"member-{number}"
                with files[name].open("wb") as target:
                    while chunk := source.read(_CHUNK):
                        target.write(chunk)
    return files | {name: files[target] for name, target in links.items() if target in files}


def read_document(path: Path) -> Any:
    if path.stat().st_size > _LARGEST_DOCUMENT:
        raise UnusableError("its description is too long.")
    return json.loads(path.read_bytes())


def plain_layer(stored: Path, allowance: Allowance) -> tuple[str, Path]:
    plain, digest = stored.with_suffix(".tar"), hashlib.sha256()
    with _decompressed(stored) as source, plain.open("wb") as target:
        while chunk := source.read(_CHUNK):
            allowance.spend(len(chunk))
            digest.update(chunk)
            target.write(chunk)
    stored.unlink()
    if plain.stat().st_size:
        with plain.open("rb") as file, _open_tar(file) as layer:
            for number, member in enumerate(layer):
                if number >= _MOST_FILES:
                    raise UnusableError(f"a layer holds more than {_MOST_FILES} files.")
                if member.issparse():
                    allowance.spend(member.size)
    return digest.hexdigest(), plain
