"""Measuring and clearing the cache. Its folder may hold other things, which are left alone."""

import os
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .checksums import SEAL
from .files import PARTIAL

_ENTRY_NAME = re.compile(rf"({re.escape(PARTIAL)}[0-9a-f]+-)?[0-9a-f]{{32}}")


@dataclass(frozen=True)
class Usage:
    kind: str
    entries: int
    bytes: int


def find_entries(root: Path) -> dict[str, list[Path]]:
    """By kind, the folders that `cached_folder` made: named by a hash, with a lock beside."""
    found = {
        kind.name: [
            entry
            for entry in _folders(kind)
            if _ENTRY_NAME.fullmatch(entry.name) and _lock_of(entry).is_file()
        ]
        for kind in _folders(root)
    }
    return {kind: entries for kind, entries in found.items() if entries}


def _lock_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name[-32:]}.lock")


def _folders(folder: Path) -> list[Path]:
    with suppress(OSError), os.scandir(folder) as items:
        return sorted(Path(item) for item in items if item.is_dir(follow_symlinks=False))
    return []


def usage(entries: dict[str, list[Path]]) -> list[Usage]:
    return [Usage(kind, len(found), sum(map(_size, found))) for kind, found in entries.items()]


def _size(entry: Path) -> int:
    total = 0
    for folder, _, names in os.walk(entry):
        for name in set(names) - {SEAL}:
            with suppress(OSError):
                total += Path(folder, name).lstat().st_size
    return total


def remove(entries: dict[str, list[Path]]) -> None:
    for found in entries.values():
        for entry in found:
            # Renamed first, so that no process takes a half-removed entry for a whole one.
            doomed = entry.with_name(f"{PARTIAL}{os.urandom(6).hex()}-{entry.name[-32:]}")
            with suppress(FileNotFoundError):
                shutil.rmtree(entry.rename(doomed))
            _lock_of(entry).unlink(missing_ok=True)
        with suppress(OSError):
            found[0].parent.rmdir()
