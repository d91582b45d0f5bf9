"""Atomic writes, versioned JSON documents and safe file names."""

import hashlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..errors import InputError, nearest
from .machine_faults import writing

FORMAT = 1
PARTIAL = ".partial-"
_MOST_NAME_BYTES = 255
_MOST_ID_BYTES = _MOST_NAME_BYTES - len("_0000.nii.gz")


def _staging_path(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    # The extension stays last, because writers choose their format by it.
    ending = os.fsencode(path.name)[-100:].decode(errors="ignore")
    return path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}-{ending}")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    staging = _staging_path(path)
    try:
        with writing(path):
            yield staging
            staging.replace(path)
    finally:
        staging.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder, which replaces `path` and all in it only if the block succeeds."""
    staging = _staging_path(path)
    staging.mkdir()
    try:
        with writing(path):
            yield staging
        if path.exists():
            shutil.rmtree(path)
        staging.replace(path)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def as_text(text: str) -> str:
    """With escapes for the bytes of a file name that is not UTF-8, which no text can hold."""
    return text.encode(errors="backslashreplace").decode()


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as staging:
        staging.write_text(as_text(text), encoding="utf-8", newline="")


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def json_text(document: Mapping[str, Any]) -> str:
    """Strict JSON that carries the format version. NaN and infinity become null."""
    return json.dumps(_strict({"format": FORMAT, **document}), indent=2, allow_nan=False) + "\n"


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    write_text(path, json_text(document))


def check_format(document: Mapping[str, Any], path: Path, kind: str) -> None:
    """Refuse a stored document that has no version, or a newer one."""
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is not a lesionbench {kind}: it needs 'format' set to {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"{path} is a {kind} in format {version}, and this release reads up to format "
            f"{FORMAT}. Upgrade lesionbench."
        )


def read_json(path: Path, kind: str) -> dict[str, Any]:
    """Read a versioned document; `kind` names it in errors."""
    if not path.is_file():
        raise missing_file(path)
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Restore or remake it.") from error
    check_format(document if isinstance(document, dict) else {}, path, kind)
    return dict(document)


def missing_file(path: Path) -> InputError:
    """An error for a path that is not there, offering the nearest one that is."""
    existing = next(parent for parent in (*path.parents, Path()) if parent.is_dir())
    below = path.parts[len(existing.parts) :]
    names = [item.name for item in existing.iterdir()] if below else []
    # The same file with another extension is likelier meant than another patient's.
    twins = [name for name in names if _stem(name) == _stem(below[0])]
    suggestion = nearest(below[0], twins or names, 0 if twins else 0.5) if below else None
    if suggestion is None or suggestion == below[0]:
        return InputError(f"{path} does not exist or is not a file. Check the path.")
    return InputError(
        f"{path} does not exist. Did you mean {existing.joinpath(suggestion, *below[1:])}?"
    )


def _stem(name: str) -> str:
    return name.partition(".")[0].casefold()


def safe_name(identifier: str) -> str:
    """An id as one file name: percent-encoded, and never hidden, `.` or `..`.

    Where that is too long, letters beyond ASCII stay as they are, and `unquote` still gives the
    id. Only an id that is too long even so is cut, and ends in its hash.
    """
    if len(name := _quoted(identifier)) <= _MOST_ID_BYTES:
        return name
    name = "".join(c if c.isalnum() else _quoted(c) for c in identifier)
    if len(name.encode()) <= _MOST_ID_BYTES:
        return name
    return f"{name.encode()[:100].decode(errors='ignore')}+{digest_of(identifier)[:32]}"


def stored_name(identifier: str, suffix: str = "") -> str:
    """`safe_name` with a suffix, but percent-encoded whenever that fits, as stored runs have it."""
    name = _quoted(identifier) + suffix
    return name if len(name) <= _MOST_NAME_BYTES else safe_name(identifier) + suffix


def _quoted(identifier: str) -> str:
    name = quote(identifier, safe="+", errors="surrogateescape")
    return "%2E" + name[1:] if name.startswith(".") else name


def digest_of(value: Any) -> str:
    """A hash of a JSON-like value, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(_strict(value), sort_keys=True).encode()).hexdigest()
