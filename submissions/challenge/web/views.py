"""Everything that a participant is told, field by field. Pages and the API show only this."""

from typing import Any

from ..config import Phase
from ..definition import Challenge
from ..scoring.reports import for_participants, public_remarks
from ..state import ledger
from ..state.database import now, stamp
from ..state.ledger import RefusedError, Submission
from ..state.teams import Team
from ..upload_kinds import UPLOAD_KINDS

View = dict[str, Any]

_MESSAGES = {
    "queued": "The upload is stored, and waits for its turn.",
    "running": "It is being checked and scored.",
    "received": "The upload passed its checks. This phase's results stay hidden.",
    "scored": "",
    "held": "A fault on the server stopped the scoring. The upload is safe, and will be scored "
    "once the organiser has mended it.",
}


def challenge_view(challenge: Challenge, team: Team | None) -> View:
    config = challenge.config
    return {
        "name": config.name,
        "description": config.description,
        "synthetic": challenge.dataset.synthetic,
        "modalities": list(challenge.dataset.modalities),
        "metrics": list(challenge.options.metrics),
        "convention": challenge.options.convention,
        "rank_by": list(challenge.rank_by),
        "ranking": config.ranking,
        "contract": config.containers.contract,
        "most_bytes": {kind: config.most_bytes(kind) for kind in UPLOAD_KINDS},
        "team": team.name if team else None,
        "phases": [_phase_view(challenge, phase, team) for phase in config.phases],
    }


def _phase_view(challenge: Challenge, phase: Phase, team: Team | None) -> View:
    left, refusal = None, None
    if team is not None:
        with challenge.database.read() as connection:
            used = ledger.counted(connection, team, phase)
        left = ledger.submissions_left(used, phase, now())
        try:
            ledger.require_open(phase, now())
            ledger.require_quota(used, phase, now())
        except RefusedError as error:
            refusal = str(error)
    return {
        "name": phase.name,
        "state": phase.state(now()),
        "opens": phase.opens and stamp(phase.opens),
        "closes": phase.closes and stamp(phase.closes),
        "hidden": phase.hidden,
        "cases": len(challenge.fold(phase).test),
        "downloads": list(phase.downloads),
        "accepts": list(phase.accepts),
        "per_day": phase.per_day,
        "total": phase.total,
        "submissions_left": left,
        "refusal": refusal,
    }


def submission_view(submission: Submission, phase: Phase) -> View:
    status: str = submission.status
    # Once an image has passed its checks, even the moment at which its status changed would
    # be a signal that the container controls.
    if phase.hidden and status != "rejected" and (submission.checked or status == "scored"):
        status = "received"
    report = submission.report
    files_are_safe = submission.kind == "masks" or phase.shows_cases
    files = report.get("files", []) if files_are_safe else []
    return {
        "id": submission.id,
        "phase": submission.phase,
        "kind": submission.kind,
        "file_name": submission.file_name,
        "created": submission.created,
        "status": status,
        "message": for_participants(report["message"])
        if status == "rejected"
        else _MESSAGES[status],
        "files": [each | {"message": for_participants(each["message"])} for each in files],
        "remarks": public_remarks(files),
        "scores": [] if phase.hidden else report.get("scores", []),
        "failed_cases": None if phase.hidden else report.get("failed_cases"),
    }


def team_submissions(challenge: Challenge, team: Team) -> list[View]:
    """The team's own, newest first, without their reports per file."""
    phases = {phase.name: phase for phase in challenge.config.phases}
    views = [
        submission_view(submission, phases[submission.phase])
        for submission in reversed(ledger.find(challenge.database, "team = ?", team.id))
        if submission.phase in phases
    ]
    return [{key: value for key, value in view.items() if key != "files"} for view in views]


def team_submission(challenge: Challenge, team: Team, identifier: str) -> View:
    """Another team's submission gets the same answer as one that does not exist."""
    phases = {phase.name: phase for phase in challenge.config.phases}
    for submission in ledger.find(challenge.database, "team = ? AND id = ?", team.id, identifier):
        if submission.phase in phases:
            return submission_view(submission, phases[submission.phase])
    raise RefusedError(404, "Your team has no such submission.")
