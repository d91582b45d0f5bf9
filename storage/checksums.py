"""Checksums that tell whether stored files are still as they were written."""

import json
import os
import time
import zlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path

from .files import write_json

SEAL = ".checksums.json"
_SECOND_NS = 10**9
_CHUNK_BYTES = 2**18


def stamp_of(state: os.stat_result) -> tuple[int, ...]:
    """What any write to a file changes."""
    return state.st_size, state.st_mtime_ns, state.st_ctime_ns, state.st_ino


def has_settled(state: os.stat_result) -> bool:
    """A file written within this tick of its clock could change again and keep its stamp."""
    tick = _SECOND_NS // 50 if state.st_ctime_ns % _SECOND_NS else 2 * _SECOND_NS
    return abs(time.time_ns() - state.st_ctime_ns) > tick


def _read_checksum(path: Path) -> str:
    size = crc = 0
    with path.open("rb", buffering=0) as file:
        while chunk := file.read(_CHUNK_BYTES):
            size, crc = size + len(chunk), zlib.crc32(chunk, crc)
    return f"{size}:{crc:08x}"


@lru_cache(maxsize=2**16)
def _checksum_at(path: Path, stamp: tuple[int, ...]) -> str:
    return _read_checksum(path)


def _checksum(path: Path) -> str:
    """The size and CRC-32. A process reads a file again only once it has changed."""
    state = path.stat()
    return _checksum_at(path, stamp_of(state)) if has_settled(state) else _read_checksum(path)


def checksums_of(folder: Path, names: Iterable[str] | None = None) -> dict[str, str]:
    """By relative name, of these files or else of all below `folder`."""
    if names is None:
        files = (path for path in folder.rglob("*") if path.is_file())
        names = (path.relative_to(folder).as_posix() for path in files)
    return {name: _checksum(folder / name) for name in sorted(names)}


def damaged_file(folder: Path, checksums: Mapping[str, str]) -> Path | None:
    """The first of the files that is missing or has changed."""
    for name, checksum in checksums.items():
        path = folder / name
        if not path.is_file() or _checksum(path) != checksum:
            return path
    return None


def seal(folder: Path, names: Iterable[str] | None = None) -> None:
    """Keep the files' checksums beside them."""
    write_json(folder / SEAL, {"files": checksums_of(folder, names)})


def sealed_files(folder: Path) -> dict[str, str] | None:
    """The checksums that `seal` kept, unless they are missing or damaged themselves."""
    try:
        return dict(json.loads((folder / SEAL).read_bytes())["files"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
