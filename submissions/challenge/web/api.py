"""The routes that programs call."""

from collections.abc import Mapping
from typing import Any

from anyio.to_thread import run_sync
from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from ....storage.files import json_text
from ..downloads import release
from ..state import ledger
from ..state.database import now
from ..state.ledger import RefusedError
from . import views
from .access import Hosted, Member, NamedPhase, PublicPhase, Visitor

router = APIRouter(prefix="/api")


def json_response(document: Mapping[str, Any], status: int = 200) -> Response:
    return Response(json_text(document), status, media_type="application/json")


@router.get("/challenge")
def describe(request: Request, challenge: Hosted, team: Visitor) -> Response:
    return json_response(views.challenge_view(challenge, team) | request.app.state.task)


@router.get("/phases/{phase}/board")
def board(request: Request, phase: PublicPhase) -> Response:
    table = request.app.state.boards.get(phase).table
    return json_response({"phase": phase.name, "standings": table})


@router.get("/phases/{phase}/{download}.zip")
def download(challenge: Hosted, team: Member, phase: NamedPhase, download: str) -> Response:
    if download not in phase.downloads:
        raise RefusedError(404, f"The {phase.name} phase has no such download.")
    if phase.state(now()) == "upcoming":
        ledger.require_open(phase, now())
    archive = release(challenge, phase, download)
    return FileResponse(archive, filename=f"{phase.name}-{download}.zip")


@router.post("/phases/{phase}/submissions")
async def submit(
    request: Request, challenge: Hosted, team: Member, phase: NamedPhase, name: str = ""
) -> Response:
    """The body is the file itself, and `name` is its name."""
    announced = int(request.headers.get("content-length", 0))
    intake = request.app.state.intake
    submission = await intake.receive(team, phase, name, announced, request.stream())
    return json_response(await run_sync(views.upload_view, challenge, team, submission), 202)


@router.get("/submissions")
def submissions(challenge: Hosted, team: Member) -> Response:
    return json_response({"submissions": views.team_submissions(challenge, team)})


@router.get("/submissions/{submission}")
def submission(challenge: Hosted, team: Member, submission: str) -> Response:
    return json_response(views.team_submission(challenge, team, submission))
