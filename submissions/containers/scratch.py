"""The folders that a container is given, and the care needed with what it leaves in them."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ...storage.files import digest_of
from .process import call, uninterrupted

MOST_ENTRIES = 10_000
_DEEPEST = 32


class WrongOutputError(Exception):
    """What is wrong with a container's output, as a sentence."""


def _prefix(owner: str) -> str:
    return f"lesionbench-{digest_of([os.getuid(), owner])[:12]}-"


@contextmanager
def scratch_folder(owner: str = "", parent: Path | None = None) -> Iterator[Path]:
    """A folder that other users of the machine cannot enter, removed afterwards."""
    folder = Path(tempfile.mkdtemp(prefix=_prefix(owner), dir=parent)).resolve()
    try:
        yield folder
    finally:
        remove_folder(folder)


def remove_folder(folder: Path) -> None:
    """Remove a tree however deep it is, and whatever its permissions."""
    with uninterrupted():
        if call(["rm", "-rf", "--", str(folder)]).returncode:
            call(["chmod", "-R", "u+rwX", "--", str(folder)])
            if call(["rm", "-rf", "--", str(folder)]).returncode:
                print(f"Warning: {folder} holds files that only root can remove.", file=sys.stderr)


def remove_scratch_of(owner: str) -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_prefix(owner)}*"):
        if not folder.is_symlink() and folder.stat().st_uid == os.getuid():
            remove_folder(folder)


def share(folder: Path, *, writable: bool) -> None:
    """Open a staged tree to the container's user, whoever that is."""
    for path in (folder, *folder.rglob("*")):
        path.chmod((0o755 if path.is_dir() else 0o644) | (0o022 if writable else 0))


def _entries(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    """Everything below `folder`, following no link. A running container may be changing it."""
    pending, count = [folder], 0
    while pending:
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(pending.pop()) as listing:
            for entry in listing:
                path, count = Path(entry.path), count + 1
                if count > MOST_ENTRIES or len(path.parts) - len(folder.parts) > _DEEPEST:
                    raise WrongOutputError("The output has too many files or folders.")
                with suppress(FileNotFoundError):
                    status = entry.stat(follow_symlinks=False)
                    if stat.S_ISDIR(status.st_mode):
                        pending.append(path)
                    yield path, status


def size_of(folders: Sequence[Path]) -> float:
    """The bytes in some folders, or infinity if they cannot all be counted."""
    try:
        return sum(
            max(status.st_size, status.st_blocks * 512 - status.st_blksize)
            for folder in folders
            for _, status in _entries(folder)
            if not stat.S_ISDIR(status.st_mode)
        )
    except (WrongOutputError, OSError):
        return float("inf")


def output_files(folder: Path) -> dict[str, Path]:
    """A stopped container's files by relative name. Links and special files are refused."""
    files = {}
    for path, status in _entries(folder):
        name = path.relative_to(folder).as_posix()
        if stat.S_ISDIR(status.st_mode):
            continue
        if not stat.S_ISREG(status.st_mode):
            raise WrongOutputError(
                f"The output {name!r} is a link or a special file. Write ordinary files only."
            )
        if not os.access(path, os.R_OK):
            raise WrongOutputError(f"The output {name!r} is private. Make it readable by all.")
        files[name] = path
    return dict(sorted(files.items()))


def copy_files(source: Path, target: Path) -> None:
    """Copy contents alone: no owner, set-id bit or link comes along."""
    target.mkdir(exist_ok=True)
    for name, path in output_files(source).items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target / name)
