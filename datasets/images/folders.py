"""The files below a folder, listed once for every layout to look through."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from .volume_io import split_extension

MOST_FILES = 1_000_000
_DEEPEST = 10
_LEFTOVERS = {"__MACOSX", "lost+found", "System Volume Information", "$RECYCLE.BIN"}


def volume_stem(name: str) -> str | None:
    """A volume's name or path without its extension; None for any other file."""
    stem, extension = split_extension(name)
    return stem if extension else None


@dataclass(frozen=True)
class Listing:
    """Paths are relative to `root`, with forward slashes, in sorted order."""

    root: Path
    volumes: dict[str, str]
    """Path without its extension, to path. Of `x.nii` and `x.nii.gz`, the second is kept."""
    others: tuple[str, ...]
    files: tuple[str, ...]
    """Every path."""

    @cached_property
    def lower_case_names(self) -> str:
        """Every volume's path in one text, for a quick search."""
        return "\n".join(f"/{stem}" for stem in self.volumes).lower()

    def named(self, name: str) -> list[str]:
        """The files other than volumes that have this name, in any letter case."""
        ending = "/" + name.lower()
        return [path for path in self.others if f"/{path}".lower().endswith(ending)]


def list_folder(root: Path) -> Listing:
    """Follows links, keeps dangling ones, and skips hidden files and system folders."""
    files: list[str] = []
    pending: list[tuple[str, tuple[str, ...]]] = [("", (os.path.realpath(root),))]
    while pending:
        prefix, above = pending.pop()
        for entry in _entries(above[-1]):
            if not entry.is_dir():
                files.append(prefix + entry.name)
                continue
            real = os.path.realpath(entry.path) if entry.is_symlink() else entry.path
            if real not in above and len(above) <= _DEEPEST:
                pending.append((f"{prefix}{entry.name}/", (*above, real)))
        if len(files) > MOST_FILES:
            raise InputError(
                f"{root} holds more than {MOST_FILES:,} files. Give the folder of one data set."
            )
    stems = {path: volume_stem(path) for path in sorted(files)}
    volumes = {stem: path for path, stem in stems.items() if stem}
    others = tuple(path for path, stem in stems.items() if not stem)
    return Listing(root, volumes, others, tuple(stems))


def _entries(folder: str) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return [item for item in entries if item.name[0] != "." and item.name not in _LEFTOVERS]
