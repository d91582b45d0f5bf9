"""Replacing a site or a report without touching anything that someone else put in its folder."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from ...errors import InputError, listing
from ...storage.files import digest_of, read_json, write_json

Kind = Literal["site", "report"]

INVENTORIES = {"site": ".lesionbench-site.json", "report": ".lesionbench-report.json"}
_STAGING_PREFIX = ".lesionbench-staging-"


@contextmanager
def site_folder(out: Path, kind: Kind = "site") -> Iterator[Path]:
    """Yield an empty folder, whose files replace the site in `out` if the block succeeds.

    Only files that the earlier site lists are removed, so `.git`, `CNAME` and the like stay. A
    folder that holds visible files and no earlier site is refused.
    """
    lock = FileLock(
        Path(tempfile.gettempdir(), f"lesionbench-{digest_of(out.resolve())[:16]}.lock")
    )
    try:
        lock.acquire(blocking=False)
    except Timeout as error:
        raise InputError(f"Another process is writing {out}. Wait for it to finish.") from error
    try:
        with _staged(out, kind) as staging:
            yield staging
    finally:
        lock.release()


@contextmanager
def _staged(out: Path, kind: Kind) -> Iterator[Path]:
    earlier = _earlier_files(out, kind)
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    for abandoned in out.glob(f"{_STAGING_PREFIX}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=out))
    try:
        yield staging
        if kind == "site" and (not (out / ".nojekyll").exists() or ".nojekyll" in earlier):
            (staging / ".nojekyll").touch()  # GitHub Pages then serves the files as they are.
        _install(staging, out, earlier, kind)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                out.rmdir()


def _earlier_files(out: Path, kind: Kind) -> set[str]:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a new or empty folder.")
    for found, inventory in INVENTORIES.items():
        if not (out / inventory).is_file():
            continue
        if found != kind:
            raise InputError(f"{out} holds a {found}. Give --out a new or empty folder.")
        listed = read_json(out / inventory, kind).get("files")
        if not isinstance(listed, list):
            raise InputError(f"{out / inventory} is damaged. Give --out a new folder.")
        return {name for name in listed if isinstance(name, str) and _lies_in(out, name)}
    foreign = sorted(
        item.name
        for item in out.glob("*")
        if not item.name.startswith(".") and item.name != "CNAME"
    )
    if foreign:
        raise InputError(
            f"{out} holds files that lesionbench did not write ({listing(foreign, 4)}). "
            "Give --out a new or empty folder."
        )
    return set()


def _lies_in(out: Path, name: str) -> bool:
    return (out / name).parent.resolve().is_relative_to(out.resolve()) and ".." not in name


def _install(staging: Path, out: Path, earlier: set[str], kind: Kind) -> None:
    new = {path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()}
    in_the_way = sorted(
        name for name in new - earlier if (out / name).exists() or not _lies_in(out, name)
    )
    if in_the_way:
        raise InputError(
            f"The {kind} would overwrite {listing(in_the_way, 4)} in {out}, which lesionbench did "
            "not write. Move that away, or give --out a new folder."
        )
    # Listed before they exist, so that an interrupted install is cleaned up by the next one.
    write_json(out / INVENTORIES[kind], {"files": sorted(earlier | new)})
    for name in earlier - new:
        (out / name).unlink(missing_ok=True)
    emptied = {parent for name in earlier - new for parent in Path(name).parents[:-1]}
    for folder in sorted(emptied, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()
    for name in new:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(out / name)
    write_json(out / INVENTORIES[kind], {"files": sorted(new)})
