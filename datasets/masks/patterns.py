"""Picking predictions by a pattern, from among references, scans and other methods' masks."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from ..images.volume_io import split_extension
from .names import stem_of

_WILDCARD = re.compile(r"[*?]|\[[^]]+\]")


def _parts(text: str) -> tuple[str, ...]:
    return PurePosixPath(text.strip().replace("\\", "/").lower()).parts


def _ends_with(names: Sequence[str], parts: Sequence[str]) -> bool:
    if not parts:
        return True
    if parts[-1] == "**":
        return any(_ends_with(names[:end], parts[:-1]) for end in range(len(names) + 1))
    return bool(names) and fnmatchcase(names[-1], parts[-1]) and _ends_with(names[:-1], parts[:-1])


def fits(path: PurePosixPath, pattern: str) -> bool:
    """Whether a path ends in the pattern, in any letter case, with or without its extension."""
    forms = (path, path.with_name(stem_of(path) or path.name))
    parts = _parts(pattern)
    return bool(parts) and any(_ends_with(_parts(str(form)), parts) for form in forms)


def as_masks(path: PurePosixPath, pattern: str) -> list[PurePosixPath]:
    """What a picked file may be called without the pattern's words: `a_mask` for `a_unet`."""
    fixed = _WILDCARD.split(split_extension(_parts(pattern)[-1].rstrip("*"))[0])
    words = [word.strip("-_. ") for word in fixed if word.strip("-_. ")] or [""]
    stem = stem_of(path)
    # Only whole words go, or `*1.nii` would make `case1` of `case11`.
    front = re.compile(rf"^{re.escape(words[0])}[-_. ]+", re.IGNORECASE)
    back = re.compile(rf"[-_. ]+{re.escape(words[-1])}(?:[-_. ].*)?$", re.IGNORECASE)
    short = back.sub("", stem) if words[-1] else stem
    stems = dict.fromkeys([stem, short, front.sub("", stem), front.sub("", short)])
    return [path.with_name(f"{each}_mask") for each in stems]
