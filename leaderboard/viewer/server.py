"""Serving the viewer to this machine alone."""

import mimetypes
import re
import secrets
from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from ...errors import InputError
from .assets import page_files
from .content import CATALOG, BoardContent, catalog_script

_LOOPBACK = "127.0.0.1"
# Any port will do, since an SSH tunnel may begin at another.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_CASE_FILE = re.compile(r"([0-9]{1,9})/([0-9]{1,9})/([^/]+)")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    # Scans come as scripts, which a page of any other site could otherwise include.
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class ViewerServer(ThreadingHTTPServer):
    """No address is ever taken as a path. A secret in each keeps out the machine's other users."""

    def __init__(self, boards: Sequence[BoardContent], port: int) -> None:
        self._boards, self._files = boards, page_files()
        self.root = f"/{secrets.token_urlsafe(12)}/"
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(
                f"Cannot listen on port {port}: {error}. Give another --port, or leave it out."
            ) from error

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_port}{self.root}"

    def read(self, address: str) -> bytes | None:
        if address in self._files:
            return self._files[address].read_bytes()
        if address == CATALOG:
            return catalog_script(self._boards)
        if not (parts := _CASE_FILE.fullmatch(address)):
            return None
        board, case = int(parts[1]), int(parts[2])
        if board >= len(self._boards) or case >= len(self._boards[board].cases):
            return None
        make = dict(self._boards[board].files_of(case)).get(parts[3])
        return make() if make else None


class _Handler(BaseHTTPRequestHandler):
    server: ViewerServer

    def do_GET(self) -> None:
        with suppress(ConnectionError):  # The user has moved on.
            self._answer()

    def _answer(self) -> None:
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            return self.send_error(HTTPStatus.FORBIDDEN, explain="Open it as localhost")
        root, path = self.server.root, self.path.partition("?")[0]
        address, body = path[len(root) :] or "index.html", None
        if secrets.compare_digest(path[: len(root)].encode(), root.encode()):
            with suppress(InputError):
                body = self.server.read(address)
        if body is None:
            return self.send_error(HTTPStatus.NOT_FOUND, explain="Open the address as printed")
        self.send_response(HTTPStatus.OK)
        kind = "text/javascript" if address.endswith(".js") else mimetypes.guess_type(address)[0]
        for name, value in {"Content-Type": kind, "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
        return None

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are of no interest in the terminal."""
