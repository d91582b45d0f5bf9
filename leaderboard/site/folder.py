"""Replacing a site without touching anything that someone else put in its folder."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...errors import InputError, listing
from ...storage.files import digest_of, read_json, write_json

INVENTORY = ".lesionbench-site.json"
_STAGING_PREFIX = ".lesionbench-staging-"


@contextmanager
def site_folder(out: Path) -> Iterator[Path]:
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
        with _staged(out) as staging:
            yield staging
    finally:
        lock.release()


@contextmanager
def _staged(out: Path) -> Iterator[Path]:
    earlier = _earlier_files(out)
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    for abandoned in out.glob(f"{_STAGING_PREFIX}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    staging = Path(tempfile.mkdtemp(prefix=_STAGING_PREFIX, dir=out))
    try:
        yield staging
        if not (out / ".nojekyll").exists() or ".nojekyll" in earlier:
            (staging / ".nojekyll").touch()  # GitHub Pages then serves the files as they are.
        _install(staging, out, earlier)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                out.rmdir()


def _earlier_files(out: Path) -> set[str]:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a new or empty folder.")
    if (out / INVENTORY).is_file():
        listed = read_json(out / INVENTORY, "site").get("files")
        if not isinstance(listed, list):
            raise InputError(f"{out / INVENTORY} is damaged. Give --out a new folder.")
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


def _install(staging: Path, out: Path, earlier: set[str]) -> None:
    new = {path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()}
    in_the_way = sorted(
        name for name in new - earlier if (out / name).exists() or not _lies_in(out, name)
    )
    if in_the_way:
        raise InputError(
            f"The site would overwrite {listing(in_the_way, 4)} in {out}, which lesionbench did "
            "not write. Move that away, or give --out a new folder."
        )
    # Listed before they exist, so that an interrupted install is cleaned up by the next one.
    write_json(out / INVENTORY, {"files": sorted(earlier | new)})
    for name in earlier - new:
        (out / name).unlink(missing_ok=True)
    emptied = {parent for name in earlier - new for parent in Path(name).parents[:-1]}
    for folder in sorted(emptied, reverse=True):
        with suppress(OSError):
            (out / folder).rmdir()
    for name in new:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(out / name)
    write_json(out / INVENTORY, {"files": sorted(new)})
