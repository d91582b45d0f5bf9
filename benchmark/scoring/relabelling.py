"""Giving a prediction's labels other values, where a method numbers them in its own way."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ...datasets.images.volume import Array
from ...errors import InputError

Relabelling = Mapping[int, int]
RelabellingLike = str | Iterable[str] | Mapping[int, int]

_CHANGE = re.compile(r"\s*([0-9]{1,5})\s*=\s*([0-9]{1,5})\s*")
_HIGHEST_LABEL = 2**16 - 1


def parse_relabelling(given: RelabellingLike) -> dict[int, int]:
    """From a mapping, or from texts such as `3=4` and `1=2,2=1`."""
    if isinstance(given, Mapping):
        given = [f"{old}={new}" for old, new in given.items()]
    changes: dict[int, int] = {}
    for item in (given if isinstance(given, str) else ",".join(given)).split(","):
        if not item.strip():
            continue
        found = _CHANGE.fullmatch(item)
        old, new = map(int, found.groups()) if found else (0, 0)
        if not old or max(old, new) > _HIGHEST_LABEL:
            raise InputError(
                f"--relabel cannot be '{item}'. Write 3=4 to read the predictions' label 3 as 4, "
                f"or 3=0 to drop it. Labels run from 1 to {_HIGHEST_LABEL}."
            )
        if changes.setdefault(old, new) != new:
            raise InputError(f"--relabel makes {old} both {changes[old]} and {new}. Keep one.")
    return dict(sorted(changes.items()))


def relabelling_text(changes: Relabelling) -> str:
    return ",".join(f"{old}={new}" for old, new in changes.items())


def relabelling_remark(changes: Relabelling) -> str:
    said = (f"{old} as {new or 'background'}" for old, new in changes.items())
    return f"The predictions were relabelled before scoring: {', '.join(said)}."


def with_other_labels(layers: list[Array], changes: Relabelling) -> tuple[list[Array], str]:
    """All changes are made at once, so labels can be swapped. Remarks on a mask left as it was."""
    if not changes:
        return layers, ""
    widest = np.min_scalar_type(max(changes.values()))
    changed, touched = [], False
    for layer in layers:
        changed.append(layer.astype(np.promote_types(layer.dtype, widest)))
        for old, new in changes.items():
            chosen = layer == old
            changed[-1][chosen] = new
            touched |= bool(chosen.any())
    in_vain = not touched and any(layer.any() for layer in layers)
    return changed, "The prediction has none of the labels that --relabel changes." * in_vain
