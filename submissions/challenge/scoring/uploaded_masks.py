"""From a folder or a zip of masks to a run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

from ....benchmark.results.rows import FAILED_STATUSES, CaseScore
from ....benchmark.runs.writing import masks_run
from ....benchmark.scoring.cases import score_case
from ....benchmark.scoring.maps.files import CaseMaps, apart_from, find_maps
from ....benchmark.scoring.maps.reading import with_maps
from ....benchmark.scoring.masks import sentences
from ....benchmark.scoring.options import ScoringOptions
from ....benchmark.scoring.scores import Scores
from ....datasets.dataset import Case, Dataset
from ....datasets.images.volume import Volume
from ....datasets.images.volume_io import write_volume
from ....datasets.masks.matching import Matches, match_predictions
from ....errors import InputError
from ....storage.archives import unpack
from ....storage.files import safe_name
from ....storage.limits import ArchiveLimits
from ....storage.machine_faults import raise_any_server_fault
from ....storage.other_formats import other_format
from ..definition import Challenge
from ..state.disk import disk_full
from ..state.ledger import Submission
from ..state.teams import printable
from .reports import (
    NO_MAP,
    FileReport,
    UnfitMaskError,
    blank_reference,
    file_report,
    read_prediction,
    without_paths,
)

_WIDEST_VOXEL_BYTES = 8
_SPARE_BYTES = 2**26
_MOST_IGNORED_LISTED = 50


class RejectedError(Exception):
    """The upload is at fault. The message and the report are for the participant."""

    def __init__(self, message: str, files: Sequence[FileReport] = ()) -> None:
        super().__init__(message)
        self.files = list(files)


class NoRunError(Exception):
    def __init__(self, causes: Mapping[str, str]) -> None:
        super().__init__()
        self.causes = causes
        """What is wrong with each case's mask."""


def score_upload(
    challenge: Challenge, submission: Submission, scratch: Path, out: Path
) -> list[FileReport]:
    """Write the run, or raise `RejectedError` unless every case has one usable mask."""
    dataset = challenge.tested(challenge.config.phase(submission.phase))
    _unpack(
        challenge.folder.upload(submission.id, "masks"),
        scratch / "masks",
        dataset,
        challenge.options,
    )
    matches = match_predictions(scratch / "masks", dataset.cases)
    maps = {}
    if challenge.options.map_metrics:
        scheme = challenge.options.scheme(dataset)
        names = [*scheme.regions, *scheme.names.values()]
        maps = find_maps(matches.root, dataset.cases, names, among_masks=True)
        matches = apart_from(matches, maps)
    try:
        remarks = write_masks_run(
            challenge, submission, matches.files, out, all_needed=True, maps=maps
        )
    except NoRunError as error:
        faulty = len(error.causes) + len(matches.missing) + len(matches.ambiguous)
        summary = f"No usable mask was found for {faulty} of the {len(dataset.cases)} cases."
        raise RejectedError(
            printable(" ".join([summary, *matches.advice(Path("the upload"))])),
            sorted(_reports(matches, error.causes, {}), key=lambda each: each["status"] == "ok"),
        ) from error
    return list(_reports(matches, {}, remarks))


def write_masks_run(
    challenge: Challenge,
    submission: Submission,
    masks: Mapping[str, Path],
    out: Path,
    *,
    all_needed: bool,
    maps: Mapping[str, CaseMaps] | None = None,
) -> dict[str, str]:
    """Write the run and return each mask's remarks, or raise `NoRunError` after a look at all.

    A case that has no mask is scored as `missing`, unless `all_needed`.
    """
    dataset, options = challenge.tested(challenge.config.phase(submission.phase)), challenge.options
    incomplete = all_needed and len(masks) < len(dataset.cases)
    remarks: dict[str, str] = {}
    rows: list[CaseScore] = []
    unfit = {}
    with masks_run(out) as run:
        for case in dataset.cases:
            volume, own = None, maps.get(case.id) if maps else None
            try:
                if path := masks.get(case.id):
                    volume, remarks[case.id] = read_prediction(path, case, dataset, options)
                    on_maps = _checked_maps(own, volume, case, dataset, options)
                    remarks[case.id] = f"{remarks[case.id]} {on_maps}".strip()
            except UnfitMaskError as error:
                unfit[case.id] = str(error)
            if incomplete or unfit:
                continue
            rows += score_case(volume, case, dataset, options, submission.phase, maps=own)
            if volume is not None:
                if rows[-1].status in FAILED_STATUSES:
                    raise InputError(f"Case {case.id} cannot be scored. {rows[-1].message}")
                write_volume(run.folder.prediction(case.id), volume)
        if incomplete or unfit:
            raise NoRunError(unfit)
        scores = Scores(tuple(rows), options)
        run.finish(submission.entry_name, submission.file_name, dataset, scores)
    return remarks


def _checked_maps(
    maps: CaseMaps | None, mask: Volume, case: Case, dataset: Dataset, options: ScoringOptions
) -> str:
    """Remarks on a case's maps. As its mask is, they are judged against a blank reference."""
    if not options.map_metrics:
        return ""
    if maps is None:
        return NO_MAP
    scheme = options.scheme(dataset)
    blank = blank_reference(case, dataset, scheme)
    try:
        checked, _, found = with_maps(mask, maps, blank, scheme, options)
    except InputError as error:
        raise_any_server_fault(error)
        folders = (path.parent for path in maps.paths)
        raise UnfitMaskError(without_paths(str(error), *folders)) from error
    return sentences(checked.remark, NO_MAP * (len(found) < len(scheme.regions)))


def _unpack(upload: Path, folder: Path, dataset: Dataset, options: ScoringOptions) -> None:
    voxels = sum(math.prod(case.grid().shape) for case in dataset.cases)
    if options.map_metrics:
        # A mask, and a map for the background and for each label.
        scheme = options.scheme(dataset)
        voxels *= 2 + max(len({*scheme.names, *chain(*scheme.regions.values())}), 1)
    limits = ArchiveLimits(unpacked_bytes=voxels * _WIDEST_VOXEL_BYTES + _SPARE_BYTES)
    try:
        unpack(upload, folder, limits)
    except InputError as error:
        raise_any_server_fault(error)
        if str(error).endswith("more than the disk has free."):
            raise disk_full(folder) from error
        message = str(error).replace(str(upload), "The upload")
        raise RejectedError(without_paths(message, folder)) from error


def _reports(
    matches: Matches, unfit: Mapping[str, str], remarks: Mapping[str, str]
) -> Iterator[FileReport]:
    def name(path: Path) -> str:
        return path.relative_to(matches.root).as_posix()

    for case in matches.missing:
        message = f"No mask in a readable format matches this case. Add {safe_name(case)}.nii.gz."
        yield file_report("missing", case=case, message=message)
    for case, paths in matches.ambiguous.items():
        message = f"{len(paths)} files match this case. Keep one."
        yield file_report("invalid", file=", ".join(map(name, paths)), case=case, message=message)
    for case, path in matches.files.items():
        status = "invalid" if case in unfit else "ok"
        yield file_report(
            status, file=name(path), case=case, message=unfit.get(case, remarks.get(case, ""))
        )
    for path in matches.extra[:_MOST_IGNORED_LISTED]:
        advice = other_format(path.name)
        message = f"It {advice}" if advice else "It matches no case of this phase."
        yield file_report("ignored", file=name(path), message=message)
    if unlisted := len(matches.extra[_MOST_IGNORED_LISTED:]):
        yield file_report("ignored", file=f"{unlisted} more", message="They match no case either.")
