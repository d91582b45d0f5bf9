"""Unpacking zip and tar archives that anyone may have made."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import stat
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from .files import missing_file
from .limits import ArchiveLimits, size_text

Skip = Callable[[str], bool]

ARCHIVE_EXTENSIONS = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")

_DEFAULT_LIMITS = ArchiveLimits()
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP_ENTRY = b"PK\x01\x02"
_INDEX_BYTES_PER_MEMBER = 2048
_LEAST_INDEX_BYTES = 2**20
_MOST_LEVELS = 32
_DAMAGED = (
    zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile,
    RuntimeError, ValueError,
)  # fmt: skip


@dataclass(frozen=True)
class _Member:
    name: str
    size: int
    kind: str
    """`file`, `folder` or `link`, which stands for devices too."""
    open: Callable[[], Any]


class _TooManyMembersError(Exception):
    pass


class _IndexReader:
    """A file that gives out only so much while its index is read.

    zipfile and tarfile hold in memory whatever an archive claims as its index or as one name.
    """

    def __init__(self, file: IO[bytes], limits: ArchiveLimits, *, zipped: bool) -> None:
        self._file, self._zipped, self._members = file, zipped, limits.members
        self._allowance = limits.members * _INDEX_BYTES_PER_MEMBER + _LEAST_INDEX_BYTES
        self.indexing = True

    def read(self, count: int = -1) -> bytes:
        if not self.indexing:
            return self._file.read(count)
        self._allowance -= max(count, 0)
        if self._allowance < 0:
            raise _TooManyMembersError
        content = self._file.read(count)
        # zipfile reads its index in one piece, and would take seconds to decode a long one.
        if self._zipped and count > 0 and content.count(_ZIP_ENTRY) > self._members:
            raise _TooManyMembersError
        return content

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


def is_archive(path: Path) -> bool:
    return not path.is_dir() and path.name.lower().endswith(ARCHIVE_EXTENSIONS)


def archive_stem(path: Path) -> str:
    ending = next((end for end in ARCHIVE_EXTENSIONS if path.name.lower().endswith(end)), "")
    return path.name[: len(path.name) - len(ending)]


def _zip_members(archive: zipfile.ZipFile) -> Iterator[_Member]:
    for info in archive.infolist():
        kind = "folder" if info.filename.endswith(("/", "\\")) else "file"
        if stat.S_ISLNK(info.external_attr >> 16):
            kind = "link"
        if info.flag_bits & 1:
            raise ValueError("it is locked with a password")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile unpacks its other methods without any bound on memory.
            raise ValueError("it uses another compression method than the usual Deflate")
        name = info.filename
        if not info.flag_bits & 0x800:
            # macOS and Info-ZIP write UTF-8 without saying so.
            decoded = name.encode("cp437", "replace").decode("utf-8", "replace")
            name = name if "\ufffd" in decoded or "?" in decoded else decoded
        yield _Member(name, info.file_size, kind, partial(archive.open, info))


def _tar_members(archive: tarfile.TarFile) -> Iterator[_Member]:
    files: dict[str, tarfile.TarInfo] = {}
    for info in archive:
        # tar stores a second name of one file as a hard link to the first.
        content = files.get(info.linkname, info) if info.islnk() else info
        kind = "file" if content.isreg() else "folder" if content.isdir() else "link"
        files[info.name] = content
        yield _Member(info.name, content.size, kind, partial(archive.extractfile, content))


def _parts(member: _Member, archive: Path) -> tuple[str, ...]:
    parts = tuple(part for part in re.split(r"[/\\]", member.name) if part not in ("", "."))
    rooted = re.match(r"[/\\]|[A-Za-z]:", member.name)
    if rooted or ".." in parts or len(parts) > _MOST_LEVELS or member.kind == "link":
        cause = "is a link or a device" if member.kind == "link" else "has an unsafe path"
        raise InputError(
            f"{archive} is refused: its member {member.name[:200]!r} {cause}. "
            "Pack plain files, from inside the folder that holds them."
        )
    return parts


def _checked(
    members: Iterable[_Member], archive: Path, limits: ArchiveLimits, skip: Skip | None
) -> dict[tuple[str, ...], _Member]:
    """The files to unpack by their paths, without hidden files and other litter."""
    files: dict[tuple[str, ...], _Member] = {}
    total = 0
    for count, member in enumerate(members, start=1):
        total += max(member.size, 0)
        if count > limits.members:
            raise _TooManyMembersError
        if total > limits.unpacked_bytes:
            raise InputError(
                f"{archive} unpacks to {size_text(total)} or more, and the limit is "
                f"{size_text(limits.unpacked_bytes)}. Pack only the masks, as .nii.gz."
            )
        if skip and skip(member.name):
            continue
        parts = _parts(member, archive)
        litter = any(part.startswith(".") or part == "__MACOSX" for part in parts)
        if member.kind != "file" or litter or not parts:
            continue
        if files.setdefault(parts, member) is not member:
            raise InputError(f"{archive} holds {'/'.join(parts)} twice. Pack it afresh.")
    return files


def _write(files: dict[tuple[str, ...], _Member], archive: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    needed = sum(member.size for member in files.values())
    if needed > shutil.disk_usage(folder).free:
        raise InputError(f"{archive} unpacks to {size_text(needed)}, more than the disk has free.")
    for parts, member in files.items():
        target = folder.joinpath(*parts)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            # Neither library gives more bytes than the index declares.
            with member.open() as source, target.open("xb") as copy:
                shutil.copyfileobj(source, copy)
        except OSError as error:
            raise InputError(
                f"{archive}: {member.name[:200]!r} cannot be unpacked "
                f"({error.strerror or error}). Pack it afresh."
            ) from error


def _unpack(
    archive: Path, folder: Path, limits: ArchiveLimits, skip: Skip | None, stack: ExitStack
) -> None:
    file: io.BufferedReader = stack.enter_context(archive.open("rb"))
    start = file.peek(8)
    zipped = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    decompress = next((d for magic, d in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    stream = stack.enter_context(decompress(file)) if decompress else file
    reader: Any = _IndexReader(stream, limits, zipped=zipped)
    if zipped:
        files = _checked(
            _zip_members(stack.enter_context(zipfile.ZipFile(reader))), archive, limits, skip
        )
    else:
        tar = stack.enter_context(tarfile.TarFile(fileobj=reader))
        files = _checked(_tar_members(tar), archive, limits, skip)
        # tarfile takes a cut or damaged header for the end. The real end is a block of zeros,
        # and only reading on to the end of the stream tests its checksum.
        end = stream.read(_LEAST_INDEX_BYTES)
        if not end or any(end[: tarfile.BLOCKSIZE]):
            raise EOFError("it is cut short or damaged")
    reader.indexing = False
    _write(files, archive, folder)


def unpack(
    archive: Path,
    folder: Path,
    limits: ArchiveLimits = _DEFAULT_LIMITS,
    *,
    skip: Skip | None = None,
) -> None:
    """Unpack plain files into a new or empty folder. The format is told by content.

    Every member is checked against the limits, and for a safe path, before any is written.
    `skip` tells from a member's path that it is not wanted.
    """
    if not archive.is_file():
        raise missing_file(archive)
    try:
        with ExitStack() as stack:
            _unpack(archive, folder, limits, skip, stack)
    except InputError:
        raise
    except _TooManyMembersError:
        raise InputError(
            f"{archive} has more than {limits.members:,} members, or an index too long for that "
            "many. Pack only the masks."
        ) from None
    except (*_DAMAGED, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{archive} is not a readable zip or tar archive ({cause}). Pack or copy it again."
        ) from error


@contextmanager
def as_folder(
    path: Path, limits: ArchiveLimits = _DEFAULT_LIMITS, *, within: Path | None = None
) -> Iterator[Path]:
    """A folder as it is, or any other path unpacked into a folder that is removed afterwards."""
    if path.is_dir():
        yield path
        return
    if within:
        within.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="lesionbench-", dir=within) as scratch:
        folder = Path(scratch).resolve() / (archive_stem(path).strip(".") or "archive")
        unpack(path, folder, limits)
        try:
            yield folder
        except InputError as error:
            error.args = (str(error).replace(str(folder), str(path)),)
            raise
