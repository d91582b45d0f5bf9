"""From an image archive to a run."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from ....benchmark.results.rows import FAILED_STATUSES
from ....benchmark.runner.preflight import refuse_seen_cases
from ....benchmark.runner.running import run_method
from ....benchmark.runs.probabilities import probability_files
from ....benchmark.runs.store import Run, RunFolder
from ....datasets.dataset import Dataset
from ....datasets.fingerprint import dataset_fingerprint
from ....datasets.splits.making import Fold, Split
from ....errors import InputError
from ....storage.files import read_json
from ....storage.machine_faults import raise_any_server_fault
from ...containers.archive import check_archive
from ...containers.opening import container_method, remove_leftovers
from ..definition import Challenge
from ..state.disk import require_room
from ..state.ledger import Submission
from .reports import (
    NO_MAP,
    FileReport,
    UnfitMaskError,
    file_report,
    read_prediction,
    without_host_paths,
    without_paths,
)
from .uploaded_masks import RejectedError

_LEAST_ROOM_BYTES = 2**20


def _owner(challenge: Challenge) -> str:
    return str(challenge.folder.path.resolve())


def remove_leftover_containers(challenge: Challenge) -> None:
    """Those of a worker that was killed outright. Raises if no runtime works."""
    remove_leftovers(challenge.sandbox, _owner(challenge))


def check_image(challenge: Challenge, submission: Submission) -> None:
    """All that can be checked without a runtime or a scan."""
    try:
        check_archive(challenge.folder.upload(submission.id, "container"), challenge.sandbox)
    except InputError as error:
        raise_any_server_fault(error)
        raise _rejection(error, challenge, submission) from error


def run_image(challenge: Challenge, submission: Submission, out: Path) -> list[FileReport]:
    """Write the run. Nothing is rejected after the image has started, as that would be a signal."""
    phase = challenge.config.phase(submission.phase)
    dataset, settings = challenge.tested(phase), challenge.config.containers
    fold = Fold(phase.name, (), challenge.fold(phase).test)
    with ExitStack() as stack:
        try:
            method = stack.enter_context(
                container_method(
                    challenge.folder.upload(submission.id, "container"),
                    contract=settings.contract,
                    sandbox=challenge.sandbox,
                    train=False,
                    owner=_owner(challenge),
                )
            )
            refuse_seen_cases(dataset, fold.test, method.trained_on)
        except InputError as error:
            raise_any_server_fault(error)
            raise _rejection(error, challenge, submission) from error
        run = run_method(
            method,
            dataset,
            Split(phase.name, dataset_fingerprint(dataset), (fold,)),
            out,
            scoring=challenge.options,
            device=settings.device,
            name=submission.entry_name,
        )
        # A container that met a full disk looks like one that crashed.
        require_room(Path(tempfile.gettempdir()), _LEAST_ROOM_BYTES)
    return _reports(challenge, dataset, run)


def _rejection(error: InputError, challenge: Challenge, submission: Submission) -> RejectedError:
    stored_name = challenge.folder.upload(submission.id, "container").name
    message = without_paths(str(error), challenge.folder.path)
    return RejectedError(message.replace(stored_name, submission.file_name))


def _reports(challenge: Challenge, dataset: Dataset, run: Run) -> list[FileReport]:
    folder, reports = RunFolder(run.path), []
    statuses = dict(zip(run.scores["case"], run.scores["status"], strict=True))
    for case in dataset.cases:
        if statuses[case.id] not in FAILED_STATUSES:
            _, said = read_prediction(folder.prediction(case.id), case, dataset, challenge.options)
            if challenge.options.map_metrics and not probability_files(folder, case.id):
                said = f"{said} {NO_MAP}".strip()
            reports.append(file_report("ok", case=case.id, message=said))
        elif folder.failure(case.id).exists():
            failure = read_json(folder.failure(case.id), "failure")
            if failure["traceback"]:
                raise InputError(
                    f"Case {case.id} failed outside the container: {failure['message']}"
                )
            folders = (challenge.folder.path, case.masks[0].parent)
            message = without_host_paths(failure["message"], *folders)
            reports.append(file_report(failure["status"], case=case.id, message=message))
        else:
            try:
                read_prediction(folder.prediction(case.id), case, dataset, challenge.options)
            except UnfitMaskError as error:
                reports.append(file_report("invalid", case=case.id, message=str(error)))
            else:
                raise InputError(f"Case {case.id} cannot be scored. Run `bench data check`.")
    return sorted(reports, key=lambda each: each["status"] == "ok")
