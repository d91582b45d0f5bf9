"""Sending masks or an image to a challenge, with the standard library alone."""

import hashlib
import http.client
import json
import time
import urllib.request
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit

from ...benchmark.progress import Progress
from ...errors import InputError, listing, unknown_choice
from ...storage.files import FORMAT, missing_file
from .upload_kinds import UPLOAD_KINDS, kind_of, too_large

Document = dict[str, Any]

_BLOCK = 1 << 20
_ANSWER_SECONDS = 300
_RESTART_SECONDS = 120
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class UnreachableError(InputError):
    """The server did not answer. It may only be restarting."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would send the token on to wherever a redirect points."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Client:
    def __init__(self, server: str, token: str) -> None:
        self.server = server.strip().rstrip("/")
        self._token = token.strip()
        try:
            address = urlsplit(self.server)
        except ValueError:
            address = urlsplit("")
        if address.scheme not in ("http", "https") or not address.hostname:
            raise InputError(f"'{server}' is not a web address. Begin it with https:// or http://.")
        if not (self._token.isascii() and self._token.isprintable() and self._token):
            raise InputError("That is not a token. Paste the one that the organiser sent you.")
        local = address.hostname in _LOOPBACK
        self.sends_token_in_clear = address.scheme == "http" and not local
        proxies = urllib.request.ProxyHandler({} if local else None)
        self._opener = urllib.request.build_opener(_NoRedirects, proxies)

    def submit(self, path: Path, phase_name: str | None, progress: Progress) -> Document:
        """Upload a zip, an image archive or a folder of masks."""
        with _as_file(path) as file:
            kind = kind_of(file.name)
            if kind is None:
                kinds = " or ".join(each.description for each in UPLOAD_KINDS.values())
                raise InputError(f"{path} cannot be submitted. Give a folder of masks, {kinds}.")
            challenge = self._request("/api/challenge")
            phase = _choose_phase(challenge["phases"], phase_name)
            size, most = file.stat().st_size, challenge["most_bytes"][kind]
            if size > most:
                raise InputError(f"{path}: {too_large(most)}")
            if phase["refusal"] and not _is_repeat(file, phase):
                raise InputError(phase["refusal"])
            query = urlencode({"name": file.name})
            route = f"/api/phases/{quote(phase['name'])}/submissions?{query}"
            return self._request(route, _blocks(file, size, progress), size)

    def wait(self, submission: Document, changed: Callable[[str], None]) -> Document:
        """Ask until the submission has its outcome, through a restart of the server if need be."""
        delay, answered = 0.2, time.monotonic()
        while submission["status"] in ("queued", "running"):
            time.sleep(delay)
            delay = min(5.0, delay * 1.3)
            try:
                latest = self._request(f"/api/submissions/{quote(submission['id'])}")
            except UnreachableError as error:
                if time.monotonic() - answered < _RESTART_SECONDS:
                    continue
                raise InputError(
                    f"{error} Submission {submission['id']} is stored: do not send it again."
                ) from error
            if latest["status"] != submission["status"]:
                changed(latest["status"])
            submission, answered = latest, time.monotonic()
        return submission

    def _request(self, route: str, body: Iterable[bytes] | None = None, size: int = 0) -> Document:
        headers = {"Authorization": f"Bearer {self._token}"}
        if body is not None:
            headers |= {"Content-Length": str(size), "Content-Type": "application/octet-stream"}
        try:
            request = urllib.request.Request(self.server + route, body, headers)
            with self._opener.open(request, timeout=_ANSWER_SECONDS) as response:
                document = _parsed(response.read())
        except HTTPError as error:
            raise self._refusal(error) from error
        except (OSError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            raise UnreachableError(
                f"{self.server} did not answer ({reason}). Check the address and the connection."
            ) from error
        if "format" not in document:
            raise InputError(f"{self.server} is not a lesionbench challenge. Check the address.")
        if document["format"] != FORMAT:
            raise InputError(
                f"{self.server} answers in format {document['format']}. Upgrade lesionbench."
            )
        return document

    def _refusal(self, error: HTTPError) -> InputError:
        with error:
            document = _parsed(error.read())
        if "format" in document and "error" in document and error.code != 404:
            return InputError(str(document["error"]))
        if location := error.headers.get("Location"):
            return InputError(f"{self.server} redirects to {location}. Give its final address.")
        kind = UnreachableError if error.code in (502, 503, 504) else InputError
        return kind(f"{self.server} answered {error.code} {error.reason}. Check the address.")


def _parsed(body: bytes) -> Document:
    try:
        document = json.loads(body)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _is_repeat(file: Path, phase: Document) -> bool:
    """Whether it is the team's latest file, which an open phase takes without quota."""
    if phase["state"] != "open":
        return False
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest() == phase.get("latest_sha256")


def _choose_phase(phases: list[Document], name: str | None) -> Document:
    by_name = {str(phase["name"]): phase for phase in phases}
    if name is not None:
        if name not in by_name:
            raise unknown_choice("phase", name, by_name)
        return by_name[name]
    # A hidden phase has a small quota and gives no feedback, so it is never chosen unasked.
    public = [each for each in phases if each["state"] == "open" and not each["hidden"]]
    if len(public) != 1:
        states = listing(f"{phase['name']} ({phase['state']})" for phase in phases)
        raise InputError(f"Name a phase with --phase: {states}.")
    return public[0]


@contextmanager
def _as_file(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
        return
    if not path.is_dir():
        raise missing_file(path)
    masks = path / "predictions" if (path / "run.json").is_file() else path
    files = [
        file
        for file in sorted(masks.rglob("*"))
        if file.is_file() and not any(p.startswith(".") for p in file.relative_to(masks).parts)
    ]
    if not files:
        raise InputError(f"{masks} holds no files. Give the folder that has your masks.")
    with TemporaryDirectory() as scratch:
        archive = Path(scratch, f"{path.resolve().name}.zip")
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped:
            for file in files:
                zipped.write(file, file.relative_to(masks))
        yield archive


def _blocks(path: Path, size: int, progress: Progress) -> Iterator[bytes]:
    with path.open("rb") as file:
        for _ in progress.track(range(0, size, _BLOCK), "Uploading (MB)"):
            yield file.read(_BLOCK)
