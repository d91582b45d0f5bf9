"""One attempt at one submission."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..definition import Challenge
from ..state import ledger
from ..state.disk import require_room
from ..state.ledger import Status, Submission
from .results import record_run
from .uploaded_images import check_image, run_image
from .uploaded_masks import RejectedError, score_upload


@contextmanager
def scratch_for(challenge: Challenge, user: str) -> Iterator[Path]:
    """A folder on the disk of the runs, so that a finished run moves to its place in one step."""
    parent = challenge.folder.scratch(user)
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent) as scratch:
        yield Path(scratch)


def evaluate(challenge: Challenge, submission: Submission) -> Status:
    """Return the new status. Whatever is raised is the server's fault, and records nothing."""
    folder, phase = challenge.folder, challenge.config.phase(submission.phase)
    upload = folder.upload(submission.id, submission.kind)
    upload.open("rb").close()
    require_room(folder.path, 1e6 * challenge.config.limits.keep_free_mb / 2)
    challenge.require_unchanged(challenge.fold(phase).test)
    try:
        with scratch_for(challenge, ledger.lane_of(submission)) as scratch:
            if submission.kind == "masks":
                files = score_upload(challenge, submission, scratch, scratch / "run")
            elif submission.checked:
                files = run_image(challenge, submission, scratch / "run")
            else:
                check_image(challenge, submission)
                ledger.advance(challenge.database, submission, "queued", checked=True, attempts=0)
                return "queued"
            record_run(challenge, submission, scratch / "run", files)
    except RejectedError as error:
        challenge.require_unchanged(challenge.fold(phase).test)
        report = {"message": str(error), "files": error.files}
        ledger.advance(challenge.database, submission, "rejected", report=report, fault="")
        upload.unlink()
        return "rejected"
    return "scored"
