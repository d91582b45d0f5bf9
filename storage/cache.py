"""Results kept on disk under a hash of what made them. Processes may share the cache."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checksums import SEAL, damaged_file, seal, sealed_files
from .files import atomic_folder, digest_of
from .machine_faults import CacheError


def cache_root() -> Path:
    """`LESIONBENCH_CACHE`, or else the user's cache folder."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("LESIONBENCH_CACHE")
    return Path(chosen).expanduser().absolute() if chosen else user_cache_path("lesionbench")


def entry_path(root: Path, kind: str, key: Any) -> Path:
    """Where the entry for `key` lies, once it has been built."""
    return root / kind / digest_of(key)[:32]


def cached_folder(root: Path, kind: str, key: Any, build: Callable[[Path], None]) -> Path:
    """The folder for `key`, which `build` fills on first use, and again if it is damaged.

    `key` is JSON-like and must hold everything the result depends on, a code version included.
    """
    folder = entry_path(root, kind, key)
    _whole_entry(folder, build)
    return folder


def cached_arrays(
    root: Path, kind: str, key: Any, build: Callable[[], Mapping[str, NDArray[Any]]]
) -> dict[str, NDArray[Any]]:
    """Named arrays for `key`, mapped read-only so that a large data set need not fit in memory."""

    def save(folder: Path) -> None:
        for name, array in build().items():
            np.save(folder / f"{name}.npy", array, allow_pickle=False)

    folder = entry_path(root, kind, key)
    _allow_many_open_files()
    paths = [folder / name for name in _whole_entry(folder, save)]
    with _own_files():
        return {path.stem: np.load(path, mmap_mode="r") for path in paths}


def _whole_entry(folder: Path, build: Callable[[Path], None]) -> list[str]:
    """Build the entry unless it is whole, and name its files."""
    from filelock import FileLock

    with ExitStack() as stack:
        with _own_files():
            if (names := _verified(folder)) is not None:
                return names
            folder.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(folder.with_suffix(".lock")))
            if (names := _verified(folder)) is not None:
                return names
            if folder.exists():
                _say_why_rebuilt(folder)
            if folder.is_file():
                folder.unlink()
            staging = stack.enter_context(atomic_folder(folder))
        build(staging)
        with _own_files():
            seal(staging)
            names = list(sealed_files(staging) or ())
            stack.close()
        return names


def _verified(folder: Path) -> list[str] | None:
    files = sealed_files(folder)
    return None if files is None or damaged_file(folder, files) else list(files)


@contextmanager
def _own_files() -> Iterator[None]:
    """A failure here is the machine's, though it is raised inside a method."""
    try:
        yield
    except OSError as error:
        raise CacheError(error.errno, error.strerror or str(error), error.filename) from error


def _say_why_rebuilt(folder: Path) -> None:
    if folder.is_dir() and not (folder / SEAL).exists():
        _say_unchecked(folder.parent)
    else:
        say_damaged(damaged_file(folder, sealed_files(folder) or {}) or folder)


def say_damaged(path: Path) -> None:
    print(f"The cached {path} is damaged or missing, and is made again.", file=sys.stderr)


@cache
def _say_unchecked(kind: Path) -> None:
    print(f"Cached entries in {kind} that have no checksums are made again.", file=sys.stderr)


@cache
def _allow_many_open_files() -> None:
    """Each mapped array holds a file open, and the usual limit of 1,024 is a few hundred cases."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 2**17 if hard == resource.RLIM_INFINITY else min(2**17, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
