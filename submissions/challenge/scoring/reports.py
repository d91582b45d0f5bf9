"""The report per file. It is worded from the upload and the scans' geometry, never a reference."""

import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TypedDict

import numpy as np

from ....benchmark.scoring.mask_labels import label_names
from ....benchmark.scoring.masks import Mask, prediction_for
from ....benchmark.scoring.options import ScoringOptions
from ....benchmark.scoring.regions import LabelScheme
from ....datasets.dataset import Case, Dataset
from ....datasets.images.alignment import describe_grid
from ....datasets.images.volume import Volume
from ....datasets.images.volume_io import read_grid, read_header
from ....errors import InputError
from ....storage.cache import cache_root
from ....storage.machine_faults import raise_any_server_fault
from ..state.teams import printable

_LONGEST_NAME = 300
_LONGEST_MESSAGE = 6000
# The scorer's advice names options that only an organiser could give.
_USE_TRAINING_LABELS = "Use the labels of the training masks."
_KEEP_HEADER = "Save the mask with the header of the scan that it was made on."
_OWN_ADVICE = {
    "--threshold": "If it is a probability map, threshold it yourself, and save labels from 0.",
    **dict.fromkeys(("--regions", "--relabel", "or name its labels"), _USE_TRAINING_LABELS),
    **dict.fromkeys(("--resample", "--trust-voxel-grid"), _KEEP_HEADER),
    **dict.fromkeys(
        ("--limit", "--allow", "--contract", "--runtime", "--device", "--modalities"),
        "The organiser sets this: fit the image to the challenge, or ask them.",
    ),
}
# These reach the board, so they are fixed words: no case, no count, and no label that an image
# could choose in order to tell of a secret scan.
_UNPLACED = "Masks were compared voxel by voxel where a header gave no orientation."
_MERGED = "Where a predicted mask has several labels, all count as lesion."
_STRAY = "Predicted labels that are in no region were not scored."
NO_MAP = "Where there was no probability map, the mask stood in for it."
_PUBLIC_REMARKS = (_UNPLACED, _MERGED, _STRAY, NO_MAP)


class FileReport(TypedDict):
    file: str
    case: str
    status: str
    message: str


def file_report(status: str, *, file: str = "", case: str = "", message: str = "") -> FileReport:
    lines = (printable(line) for line in message[:_LONGEST_MESSAGE].expandtabs().split("\n"))
    name = printable(file)[:_LONGEST_NAME]
    return FileReport(file=name, case=case, status=status, message="\n".join(lines))


def without_paths(text: str, *folders: Path) -> str:
    """Cut any path in `folders`, or in this machine's own folders, down to its last name."""
    roots = _any_of(*folders, cache_root(), Path(tempfile.gettempdir()), Path.home())
    return _cut(rf"{roots}\b", text)


def without_host_paths(text: str, *folders: Path) -> str:
    """The same for an image's log, whose own `/tmp` and `/root` are what its team needs."""
    own = _any_of(*folders, cache_root(), Path.home() / ".local/share/containers")
    scratch = _any_of(Path(tempfile.gettempdir()) / "lesionbench")
    return _cut(rf"(?:{own}\b|{scratch}-[\w-]+)", text)


def _any_of(*roots: Path) -> str:
    spellings = {str(form) for root in roots for form in (root, root.resolve()) if form.name}
    return f"(?:{'|'.join(map(re.escape, sorted(spellings, key=len, reverse=True)))})"


def _cut(roots: str, text: str) -> str:
    return re.sub(rf"(?<![\w/]){roots}(?:/[^\s/'\"]+(?=/))*/?", "", text)


def for_participants(message: str) -> str:
    """With advice that they can follow. Lines after the first are an image's own log."""
    first, newline, log = message.partition("\n")
    sentences = re.split(r"(?<=\.) (?=[A-Z])", re.sub(r" \(see --[a-z-]+\)", "", first))
    reworded = (
        next((advice for option, advice in _OWN_ADVICE.items() if option in sentence), sentence)
        for sentence in sentences
    )
    return " ".join(dict.fromkeys(reworded)) + newline + log


class UnfitMaskError(Exception):
    """What a participant must mend in one file."""


def blank_reference(case: Case, dataset: Dataset, scheme: LabelScheme) -> Mask:
    header = read_header(scan.path if (scan := case.placing_scan()) else case.masks[0])
    zeros = Volume(np.broadcast_to(np.uint8(0), header.grid.shape), header.affine)
    return Mask(zeros, "", header.planar, header.placed, names=label_names(dataset, scheme))


def read_prediction(
    path: Path, case: Case, dataset: Dataset, options: ScoringOptions
) -> tuple[Volume, str]:
    """The mask on its case's grid, and any remarks on it.

    It is judged against a blank reference, so neither the verdict nor its wording can depend on
    what the real one holds.
    """
    scheme = options.scheme(dataset)
    blank = blank_reference(case, dataset, scheme)
    try:
        mask = prediction_for(path, blank, options)
        labels = scheme.check(mask.volume.data.ravel("F"), "It")
        scheme.remark(labels, [], "It")
    except InputError as error:
        raise_any_server_fault(error)
        failure, message = getattr(error, "failure", ""), str(error).replace(str(path), "It")
        if failure == "wrong-grid":
            message = (
                f"It has {describe_grid(read_grid(path))}. This case needs "
                f"{describe_grid(blank.volume.grid)}. Segment the scan that cases.csv names under "
                "'grid' and keep its header, or resample your mask onto that scan."
            )
        raise UnfitMaskError(without_paths(message, path.parent)) from error
    unplaced = _UNPLACED * ("voxel by voxel" in mask.remark)
    return mask.volume, f"{unplaced} {_on_labels(labels, scheme)}".strip()


def _on_labels(labels: list[int], scheme: LabelScheme) -> str:
    predicted = set(labels) - set(scheme.ignore)
    if scored := {label for region in scheme.regions.values() for label in region}:
        return _STRAY * bool(predicted - scored)
    return _MERGED * (len(predicted) > 1)


def public_remarks(files: Iterable[FileReport]) -> list[str]:
    said = " ".join(each["message"] for each in files if each["status"] == "ok")
    return [remark for remark in _PUBLIC_REMARKS if remark in said]
