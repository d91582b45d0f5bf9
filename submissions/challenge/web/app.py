"""The web application: its routes, its headers and its answers to errors."""

import logging
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from fastapi import Depends, FastAPI, Request, Response
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ....errors import InputError
from ..definition import Challenge
from ..intake import Intake
from ..state.disk import is_disk_full
from ..state.ledger import RefusedError
from . import api, site
from .access import refuse_cross_site
from .live_boards import LiveBoards
from .task import task_view

_log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_LINGER_SECONDS = 2
_EXPECTED = (RefusedError, HTTPException, ClientDisconnect, OSError, sqlite3.Error, InputError)


def create_app(challenge: Challenge) -> FastAPI:
    intake = Intake(challenge)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        intake.close()

    app = FastAPI(openapi_url=None, dependencies=[Depends(refuse_cross_site)], lifespan=lifespan)
    app.state.challenge, app.state.intake = challenge, intake
    app.state.boards, app.state.task = LiveBoards(challenge), task_view(challenge)
    app.include_router(api.router)
    app.include_router(site.router)
    app.add_middleware(_with_headers)
    app.add_middleware(_lingering)
    for kind in _EXPECTED:
        app.add_exception_handler(kind, _answer)
    return app


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await app(scope, receive, send_with_headers)

    return wrapped


def _lingering(app: ASGIApp) -> ASGIApp:
    """After an early refusal, discard a little more of the upload before hanging up.

    A proxy whose write fails answers 502, and never reads the refusal.
    """

    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        arriving = scope.get("method") == "POST"

        async def watched_receive() -> Message:
            nonlocal arriving
            message = await receive()
            arriving = message.get("more_body", False)
            return message

        async def send_and_linger(message: Message) -> None:
            if (
                arriving
                and message["type"] == "http.response.body"
                and not message.get("more_body")
            ):
                await send({**message, "more_body": True})
                with anyio.move_on_after(_LINGER_SECONDS):
                    while arriving:
                        await watched_receive()
                message = {"type": "http.response.body"}
            await send(message)

        await app(scope, watched_receive, send_and_linger)

    return wrapped


def _as_refusal(error: Exception) -> RefusedError:
    if isinstance(error, RefusedError):
        return error
    if isinstance(error, HTTPException):
        return RefusedError(error.status_code, f"{error.detail}.")
    if isinstance(error, ClientDisconnect):
        return RefusedError(400, "The upload was cut short. Send it again.")
    # The error's own text can name files and references, so only the organiser reads it.
    _log.error("A request failed: %s", error)
    if is_disk_full(error):
        return RefusedError(
            507,
            "The server's disk is full. Nothing was stored and no quota was used. "
            "Tell the organiser, and try again later.",
        )
    return RefusedError(503, "The server cannot do this now. Tell the organiser.")


def _answer(request: Request, error: Exception) -> Response:
    refusal = _as_refusal(error)
    if "text/html" in request.headers.get("accept", ""):
        return site.refusal_page(request, refusal)
    response = api.json_response({"error": str(refusal)}, refusal.status)
    if refusal.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    if refusal.status in (408, 413):
        response.headers["Connection"] = "close"
    return response
