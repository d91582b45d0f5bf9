"""Small facts about files, kept in the cache for as long as the files stay as they are."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .cache import cache_root, cached_folder, say_damaged
from .checksums import has_settled, stamp_of
from .files import digest_of, write_text

_VERSION = 2


def remembered(
    paths: Sequence[Path], key: Any, compute: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """`compute()`, which depends only on `key` and the files, and returns plain JSON."""
    try:
        states = [path.stat() for path in paths]
        folder = cached_folder(cache_root(), "fingerprints", _VERSION, lambda _: None)
    except OSError:
        # `compute` explains a missing file, and needs no cache that can be written.
        return compute()
    name = digest_of([key, [str(path.absolute()) for path in paths]])
    entry = folder / name[:2] / f"{name[2:32]}.json"
    stamp = [list(stamp_of(state)) for state in states]
    kept = _kept(entry)
    if kept and kept["stamp"] == stamp:
        return dict(kept["facts"])
    can_keep = all(map(has_settled, states)) and not any(map(_is_header_only, paths))
    facts = compute()
    if can_keep:
        memo = json.dumps({"stamp": stamp, "facts": facts})
        with suppress(OSError):
            write_text(entry, json.dumps({"memo": memo, "digest": digest_of(memo)}))
    return facts


def _kept(entry: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads(entry.read_bytes())
        if stored["digest"] == digest_of(stored["memo"]):
            return dict(json.loads(stored["memo"]))
    except OSError:
        return None
    except (ValueError, KeyError, TypeError):
        pass
    say_damaged(entry)
    return None


def _is_header_only(path: Path) -> bool:
    """The voxels of these formats lie in another file, which can change on its own."""
    return path.suffix.lower() in {".mhd", ".nhdr", ".hdr", ".img"}
