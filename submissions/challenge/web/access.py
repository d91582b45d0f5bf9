"""Who is asking, and which phase they may ask about."""

from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request

from ..config import Phase
from ..definition import Challenge
from ..state import teams
from ..state.ledger import RefusedError
from ..state.teams import Team

SESSION_COOKIE = "lesionbench_session"


async def refuse_cross_site(request: Request) -> None:
    """Let a browser change something only from one of this server's own pages."""
    if request.method in ("GET", "HEAD"):
        return
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        allowed = site == "same-origin"
    elif origin is not None:
        allowed = _host_of(origin) == request.headers.get("host")
    else:
        allowed = SESSION_COOKIE not in request.cookies
    if not allowed:
        raise RefusedError(403, "This request came from another site. Use the challenge's pages.")


def _host_of(origin: str) -> str:
    try:
        return urlsplit(origin).netloc
    except ValueError:
        return ""


async def _challenge(request: Request) -> Challenge:
    challenge: Challenge = request.app.state.challenge
    return challenge


Hosted = Annotated[Challenge, Depends(_challenge)]


def _visitor(request: Request, challenge: Hosted) -> Team | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        team = teams.team_of_token(challenge.database, token)
        if team is None:
            raise RefusedError(401, "The token is wrong or revoked. Ask the organiser for another.")
        return team
    session = request.cookies.get(SESSION_COOKIE)
    return teams.team_of_session(challenge.database, session) if session else None


Visitor = Annotated[Team | None, Depends(_visitor)]


async def _member(team: Visitor) -> Team:
    if team is None:
        raise RefusedError(401, "Sign in, or send the header 'Authorization: Bearer TOKEN'.")
    return team


Member = Annotated[Team, Depends(_member)]


async def _named_phase(phase: str, challenge: Hosted) -> Phase:
    for each in challenge.config.phases:
        if each.name == phase:
            return each
    raise RefusedError(404, "This challenge has no such phase.")


NamedPhase = Annotated[Phase, Depends(_named_phase)]


async def _public_phase(phase: NamedPhase, challenge: Hosted) -> Phase:
    if not challenge.shows_scores(phase):
        raise RefusedError(403, f"The {phase.name} board is hidden. The organiser will publish it.")
    return phase


PublicPhase = Annotated[Phase, Depends(_public_phase)]
