"""The routes that browsers visit."""

import re
from typing import Annotated, Any
from urllib.parse import parse_qs

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse, HTMLResponse, RedirectResponse

from ....leaderboard.site.pages import STATIC
from ..definition import Challenge
from ..state import teams
from ..state.ledger import RefusedError
from ..state.teams import Team
from . import views
from .access import SESSION_COOKIE, Hosted, Member, PublicPhase, Visitor
from .rendering import OWN_STATIC, render

router = APIRouter()

_LONGEST_FORM = 2048
_OWN_PAGE = re.compile(r"/(submissions(/[0-9a-f]+)?)?")
_Next = Annotated[str, Query(alias="next")]
_ASSETS = {
    "site.css": STATIC,
    "site.js": STATIC,
    "challenge.css": OWN_STATIC,
    "challenge.js": OWN_STATIC,
}


def page(
    template: str, challenge: Challenge, team: Team | None, status: int = 200, **values: Any
) -> Response:
    view = views.challenge_view(challenge, team)
    values = {"assets": "/static/", "challenge": view, "signed_in": team is not None} | values
    return HTMLResponse(render(template, **values), status)


def refusal_page(request: Request, refusal: RefusedError) -> Response:
    """It does not ask the database, which may be what failed."""
    if refusal.status == 401:
        return RedirectResponse(f"/login?next={_own_page(request.url.path)}", 303)
    return page(
        "error.html",
        request.app.state.challenge,
        None,
        refusal.status,
        message=str(refusal),
        signed_in=SESSION_COOKIE in request.cookies,
    )


def _own_page(address: str) -> str:
    """Where signing in may lead: never to another site, and from a download to its page."""
    return address if _OWN_PAGE.fullmatch(address) else "/"


@router.get("/")
def overview(request: Request, challenge: Hosted, team: Visitor) -> Response:
    return page("overview.html", challenge, team, task=request.app.state.task)


@router.get("/board/{phase}")
def board(request: Request, challenge: Hosted, team: Visitor, phase: PublicPhase) -> Response:
    table = request.app.state.boards.get(phase).html
    return page("live_board.html", challenge, team, phase=phase, table=table)


@router.get("/submissions")
def submissions(challenge: Hosted, team: Member) -> Response:
    own = views.team_submissions(challenge, team)
    return page("submissions.html", challenge, team, submissions=own)


@router.get("/submissions/{submission}")
def submission(challenge: Hosted, team: Member, submission: str) -> Response:
    view = views.team_submission(challenge, team, submission)
    return page("submission.html", challenge, team, submission=view)


@router.get("/login")
def login_form(
    request: Request, challenge: Hosted, team: Visitor, then: _Next = "/submissions"
) -> Response:
    ended = team is None and SESSION_COOKIE in request.cookies
    return page("login.html", challenge, team, refused=False, ended=ended, then=_own_page(then))


@router.post("/login")
async def login(request: Request, challenge: Hosted, then: _Next = "/submissions") -> Response:
    then = _own_page(then)
    form = b""
    async for chunk in request.stream():
        form += chunk
        if len(form) > _LONGEST_FORM:
            raise RefusedError(413, "That is too long for a token.")
    token = parse_qs(form.decode(errors="replace")).get("token", [""])[0]
    session = await run_sync(teams.begin_session, challenge.database, token)
    if session is None:
        return page("login.html", challenge, None, 401, refused=True, ended=False, then=then)
    response = RedirectResponse(then, 303)
    response.set_cookie(
        SESSION_COOKIE,
        session,
        max_age=int(teams.SESSION_LENGTH.total_seconds()),
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https",
    )
    return response


@router.post("/logout")
def logout(request: Request, challenge: Hosted) -> Response:
    if session := request.cookies.get(SESSION_COOKIE):
        teams.end_session(challenge.database, session)
    response = RedirectResponse("/", 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/static/{asset}")
async def static(asset: str) -> Response:
    if asset not in _ASSETS:
        raise RefusedError(404, "There is no such file.")
    return FileResponse(_ASSETS[asset] / asset, headers={"Cache-Control": "max-age=600"})
