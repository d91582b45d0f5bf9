"""Counting and naming the volumes that a layout did not use."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePosixPath

from ...errors import listing
from ..dataset import Dataset, Problem
from ..images.folders import Listing, volume_stem
from ..masks.names import is_named_as_mask

_MOST_NAMED = 12
_ELSEWHERE_A_MASK = re.compile(r"(^|/)(labels(t[rs])?|masks)/|\.OT\.|_gtv\.", re.IGNORECASE)
_HALF_OF_A_PAIR = (".hdr", ".hdr.gz")


def left_out(cases: list[str]) -> str:
    return f"Scans without a mask ({len(cases)}) are left out: {listing(cases, 4)}."


def looks_like_mask(path: str) -> bool:
    return is_named_as_mask(PurePosixPath(path)) or bool(_ELSEWHERE_A_MASK.search(path))


def with_passed_over(dataset: Dataset, folder: Listing, paths: Iterable[str]) -> Dataset:
    """`paths` are unused volumes. Masks among them may be lost cases, which is a warning."""
    unused = set(paths)
    masks = {path for path in unused if looks_like_mask(path)} | _twins(dataset, folder)
    notes, problems = list(dataset.notes), list(dataset.problems)
    if masks:
        # A manifest knows nothing of the layout's labels.
        spec = ", with `regions` and `ignore` in a dataset.toml" * bool(
            dataset.regions or dataset.ignore
        )
        notes.append(
            f"The layout {dataset.layout} takes {sum(len(case.masks) for case in dataset.cases)} "
            f"masks and passes over {len(masks)}: {listing(sorted(masks), _MOST_NAMED)}. If they "
            f"are references, list every case in a manifest.csv{spec}."
        )
        problems.append(Problem("passed-over", (), notes[-1], "warning"))
    if others := sorted(unused - masks):
        notes.append(
            f"Volumes that the layout {dataset.layout} has no place for ({len(others)}) are "
            f"passed over: {listing(others, 4)}."
        )
    return replace(dataset, notes=tuple(notes), problems=tuple(problems))


def _twins(dataset: Dataset, folder: Listing) -> set[str]:
    """Such as `x.nii` beside the reference `x.nii.gz`."""
    hidden = set(folder.files).difference(folder.others, folder.volumes.values())
    taken = {mask for case in dataset.cases for mask in case.masks} if hidden else set()
    return {
        path
        for path in hidden
        if folder.root / folder.volumes.get(volume_stem(path) or "", "") in taken
        and not path.lower().endswith(_HALF_OF_A_PAIR)
    }
