"""Everything that a participant is told, field by field. Pages and the API show only this."""

from collections.abc import Sequence
from typing import Any

from ..config import Phase
from ..definition import Challenge
from ..scoring.reports import FileReport, for_participants, public_remarks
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
_LATE = "It arrived after the phase closed, so it does not count."
_WITHHELD = (
    "The image's log, and the cause of any failure, are withheld in this phase, since they could "
    "tell of {}. Try the image on the training scans first."
)


def challenge_view(challenge: Challenge, team: Team | None) -> View:
    config = challenge.config
    return {
        "name": config.name,
        "description": config.description,
        "synthetic": challenge.dataset.synthetic,
        "modalities": list(challenge.dataset.modalities),
        "metrics": list(challenge.options.metrics),
        "convention": challenge.options.convention,
        "task": challenge.options.definitions.task,
        "rank_by": list(challenge.rank_by),
        "ranking": config.ranking,
        "contract": config.containers.contract,
        "most_bytes": {kind: config.most_bytes(kind) for kind in UPLOAD_KINDS},
        "team": team.name if team else None,
        "phases": [_phase_view(challenge, phase, team) for phase in config.phases],
    }


def _phase_view(challenge: Challenge, phase: Phase, team: Team | None) -> View:
    left, refusal, latest = None, None, None
    if team is not None:
        with challenge.database.read() as connection:
            used = ledger.counted(connection, team, phase)
        left = ledger.submissions_left(used, phase, now())
        latest = used[-1].sha256 if used else None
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
        "shows_scores": challenge.shows_scores(phase),
        "shows_logs": phase.shows_cases,
        "cases": len(challenge.fold(phase).test),
        "downloads": list(phase.downloads),
        "accepts": list(phase.accepts),
        "per_day": phase.per_day,
        "total": phase.total,
        "submissions_left": left,
        "refusal": refusal,
        "latest_sha256": latest,
    }


def _status(submission: Submission, shows_scores: bool) -> str:
    # Once an image has passed its checks, even the moment at which its status changed would
    # be a signal that the container controls.
    accepted = submission.checked or submission.status == "scored"
    hidden = not shows_scores and submission.status != "rejected"
    return "received" if hidden and accepted else submission.status


def _withheld(submission: Submission, phase: Phase, status: str) -> str:
    """In a hidden phase it is said of every image, or it would itself be a signal."""
    if submission.kind == "masks" or phase.shows_cases or status not in ("received", "scored"):
        return ""
    if status == "scored" and not submission.report.get("failed_cases"):
        return ""
    return _WITHHELD.format("its results" if "inputs" in phase.downloads else "its secret scans")


def _safe_files(submission: Submission, phase: Phase) -> list[FileReport]:
    are_safe = submission.kind == "masks" or phase.shows_cases
    return submission.report.get("files", []) if are_safe else []


def _submission_view(submission: Submission, phase: Phase, shows_scores: bool) -> View:
    status, report = _status(submission, shows_scores), submission.report
    late = status != "rejected" and submission.is_late(phase)
    if submission.withdrawn:
        message = report["message"]
    elif status == "rejected":
        message = for_participants(report["message"])
    else:
        message = _LATE if late else _MESSAGES[status]
    return {
        "id": submission.id,
        "phase": submission.phase,
        "kind": submission.kind,
        "file_name": submission.file_name,
        "created": submission.created,
        "status": status,
        "withdrawn": submission.withdrawn,
        "late": late,
        "counts": False,
        "replaces": None,
        "message": message,
        "withheld": _withheld(submission, phase, status),
        "remarks": public_remarks(_safe_files(submission, phase)),
        "scores": report.get("scores", []) if shows_scores else [],
        "failed_cases": report.get("failed_cases") if shows_scores else None,
    }


def _views(challenge: Challenge, submissions: Sequence[Submission]) -> list[View]:
    """One team's, oldest first. Which one counts follows only from what the team may know."""
    views: dict[str, View] = {}
    for phase in challenge.config.phases:
        shows_scores = challenge.shows_scores(phase)
        own = [
            _submission_view(s, phase, shows_scores) for s in submissions if s.phase == phase.name
        ]
        valid = [v for v in own if v["status"] in ("scored", "received") and not v["late"]]
        if valid:
            valid[-1]["counts"] = True
        if valid[1:]:
            valid[-1]["replaces"] = valid[-2]["id"]
        views |= {view["id"]: view for view in own}
    return [views[each.id] for each in submissions if each.id in views]


def _own(challenge: Challenge, team: Team) -> list[Submission]:
    return ledger.find(challenge.database, "team = ?", team.id)


def upload_view(challenge: Challenge, team: Team, submission: Submission) -> View:
    """A new upload as it was accepted, or a repeated one as it stands."""
    if submission.status == "queued" and not submission.checked:
        return _views(challenge, [submission])[0] | {"files": []}
    return team_submission(challenge, team, submission.id)


def team_submissions(challenge: Challenge, team: Team) -> list[View]:
    """The team's own, newest first, without their reports per file."""
    return _views(challenge, _own(challenge, team))[::-1]


def team_submission(challenge: Challenge, team: Team, identifier: str) -> View:
    """Another team's submission gets the same answer as one that does not exist."""
    own = {each.id: each for each in _own(challenge, team)}
    for view in _views(challenge, list(own.values())):
        if view["id"] == identifier:
            files = _safe_files(own[identifier], challenge.config.phase(view["phase"]))
            reworded = [each | {"message": for_participants(each["message"])} for each in files]
            return view | {"files": reworded}
    raise RefusedError(404, "Your team has no such submission.")
