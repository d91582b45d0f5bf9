"""From a host's files to a folder that opens as a data set, whole or not at all."""

import math
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import tomli_w
from filelock import FileLock, Timeout

from ...errors import InputError, MachineError, listing
from ...storage.archives import is_archive, unpack
from ...storage.checksums import damaged_file, seal, sealed_files
from ...storage.files import FORMAT, read_json, write_json, write_text
from ...storage.limits import size_text
from ..loading import SPEC_NAME
from .catalog import OpenDataset
from .transfer import Client, RemoteFile, partial_path

Say = Callable[[str], None]
Track = Callable[[Collection[int], str], Iterable[int]]

# Layouts pass over hidden folders, so half a download is never taken for the data set.
_WORK, _RECORD, _LOCK, _DATA = ".download", ".fetch.json", ".fetch.lock", "data"
_STREAMS = 4
_MEBIBYTE = 2**20
_POLL_SECONDS = 0.1


def fetch(dataset: OpenDataset, out: Path, say: Say, track: Track) -> list[str]:
    """Download whatever `out` still lacks. Returns remarks."""
    _claim(dataset, out)
    try:
        with FileLock(out / _LOCK, timeout=0):
            if (out / _DATA).exists():
                _check_unchanged(out)
                say(f"{out} is complete already.")
            else:
                _fill(dataset, out, say, track)
            shutil.rmtree(out / _WORK, ignore_errors=True)
            if not (out / SPEC_NAME).exists():
                write_text(out / SPEC_NAME, _spec(dataset))
    except Timeout:
        raise InputError(f"Another command is fetching into {out}. Let it finish.") from None
    return list(read_json(out / _RECORD, "download").get("remarks", ()))


def _claim(dataset: OpenDataset, out: Path) -> None:
    if (out / _RECORD).is_file():
        if (other := read_json(out / _RECORD, "download").get("name")) != dataset.name:
            raise InputError(f"{out} holds {other}. Give another folder with --out.")
    elif out.exists() and (not out.is_dir() or any(out.glob("[!.]*")) or (out / _WORK).exists()):
        raise InputError(f"{out} is in use. Give a new or empty folder with --out.")
    else:
        write_json(out / _RECORD, {"name": dataset.name})


def _check_unchanged(out: Path) -> None:
    """A changed file may be a user's correction, so it is never replaced."""
    checksums = sealed_files(out / _DATA)
    if changed := out / _DATA if checksums is None else damaged_file(out / _DATA, checksums):
        raise InputError(
            f"{changed} has changed or gone since it was fetched. For a fresh copy, give another "
            f"folder with --out, or remove {out / _DATA}."
        )


def _fill(dataset: OpenDataset, out: Path, say: Say, track: Track) -> None:
    work = out / _WORK
    with closing(Client(say)) as client:
        say(f"{dataset.name}: {dataset.licence}; cite {dataset.citation}.")
        files = dataset.host.files(client)
        if not files:
            raise MachineError(f"The host lists no masks of {dataset.name}. Try again later.")
        targets = {file: _place(file, work) for file in files}
        lacking = sum(_bytes_lacking(file, target) for file, target in targets.items())
        _remove_strays(work / _DATA, targets.values())
        archives = {file: target for file, target in targets.items() if is_archive(target)}
        # The volumes in an archive are compressed already, so it unpacks to about its own size.
        _check_space(out, lacking + sum(file.size or 0 for file in archives))
        say(f"{size_text(lacking)} to download.")
        _download(client, targets, lacking, track)
    for archive in archives.values():
        say(f"Unpacking {archive.name}")
        unpack(archive, work / _DATA, skip=lambda path: bool(re.fullmatch(dataset.unused, path)))
    unverified = [file.path for file in files if not file.algorithm]
    remark = f"The host has no checksum for {listing(unverified, 4)}: only the size was checked."
    write_json(out / _RECORD, {"name": dataset.name, "remarks": [remark] if unverified else []})
    seal(work / _DATA)
    (work / _DATA).rename(out / _DATA)


def _place(file: RemoteFile, work: Path) -> Path:
    if {"", ".", ".."} & set(file.path.split("/")) or re.search(r"[\\:\0]", file.path):
        raise MachineError(f"The host lists the unsafe path {file.path!r}. Nothing was fetched.")
    return work / ("archives" if is_archive(Path(work, file.path)) else _DATA) / file.path


def _bytes_lacking(file: RemoteFile, target: Path) -> int:
    held = sum(path.stat().st_size for path in (target, partial_path(target)) if path.is_file())
    return max((file.size or 0) - held, 0)


def _remove_strays(folder: Path, targets: Collection[Path]) -> None:
    """What an earlier attempt half unpacked, or the host no longer lists."""
    for path in set(folder.rglob("*")).difference(targets, map(partial_path, targets)):
        if path.is_file():
            path.unlink()


def _check_space(out: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(out).free):
        raise MachineError(
            f"{out} needs {size_text(needed)} to download and unpack, and its disk has "
            f"{size_text(free)} free. Free some space, or give another folder with --out."
        )


def _download(client: Client, targets: Mapping[RemoteFile, Path], size: int, track: Track) -> None:
    steps = range(1, math.ceil(size / _MEBIBYTE) + 1)
    pool = ThreadPoolExecutor(_STREAMS)
    try:
        pending = {pool.submit(client.download, *pair) for pair in targets.items()}
        for step in track(steps or range(1), "Downloading (MiB)"):
            while pending and (step >= len(steps) or client.received < step * _MEBIBYTE):
                done, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for transfer in done:
                    transfer.result()
    finally:
        client.close()
        pool.shutdown(cancel_futures=True)


def _spec(dataset: OpenDataset) -> str:
    described = {key: getattr(dataset, key) for key in ("name", "layout", "licence", "citation")}
    return tomli_w.dumps({"format": FORMAT, **described, "folder": _DATA})
