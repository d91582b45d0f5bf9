"""HTTP transfers that wait out a busy host, resume after a break, and are verified."""

import hashlib
import os
import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import requests
import tenacity
import urllib3

from ...errors import InputError, MachineError
from ...storage.machine_faults import causes, writing

Result = TypeVar("Result")

MIRROR = "LESIONBENCH_MIRROR"
GIT_BLOB = "git-blob"

_ATTEMPTS = 7
_FIRST_WAIT_SECONDS = 1.0
_LONGEST_WAIT_SECONDS = 600
_TIMEOUT_SECONDS = 60
_CHUNK_BYTES = 2**16
_MOST_BYTES_IF_UNLISTED = 2**26
_BUSY = (408, 429, 500, 502, 503, 504, 522, 524)
_BROKEN = (requests.RequestException, urllib3.exceptions.HTTPError)
_RESUMES = "Repeat the command later: it goes on where it stopped."


@dataclass(frozen=True)
class RemoteFile:
    path: str
    url: str
    size: int | None
    """None for a small file whose size is not published."""
    algorithm: str = ""
    """One of hashlib's, or `GIT_BLOB`. Empty where the host gives no checksum."""
    checksum: str = ""

    def is_at(self, path: Path) -> bool:
        if not path.is_file() or self.size not in (None, size := path.stat().st_size):
            return False
        if not self.algorithm:
            return True
        is_blob = self.algorithm == GIT_BLOB
        digest = hashlib.new("sha1" if is_blob else self.algorithm, usedforsecurity=False)
        digest.update(b"blob %d\0" % size if is_blob else b"")
        with path.open("rb") as file:
            return hashlib.file_digest(file, lambda: digest).hexdigest() == self.checksum.lower()


class _PassingError(Exception):
    """A failure that may be over after a wait."""

    def __init__(self, cause: str, seconds: int = 0) -> None:
        super().__init__(cause)
        self.seconds = seconds


def _mirrored(url: str) -> str:
    mirror = os.environ.get(MIRROR, "").strip().rstrip("/")
    if mirror and not re.match(r"https?://[^/]", mirror):
        raise InputError(
            f"{MIRROR} is '{mirror}'. Give an http:// or https:// address, or unset it."
        )
    if not mirror or not urlsplit(url).netloc or url.startswith(f"{mirror}/"):
        return url
    return f"{mirror}/{url.partition('//')[2]}"


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> str | None:
        target = super().get_redirect_target(resp)
        return target and _mirrored(target)


def partial_path(target: Path) -> Path:
    return target.with_name(f"{target.name}.part")


class Client:
    """Several threads may use it at once. Closing it stops them all."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.received = 0
        self._say = say
        self._closed = threading.Event()
        self._counting = threading.Lock()
        self._session = _Session()
        self._session.headers["User-Agent"] = "lesionbench"

    def close(self) -> None:
        self._closed.set()
        self._session.close()

    def read(self, url: str) -> bytes:
        def attempt() -> bytes:
            with self._get(url, {}) as response:
                return response.content

        return self._patiently(url, attempt)

    def download(self, file: RemoteFile, target: Path) -> None:
        """`target` exists only once it is verified. A wrong file is fetched a second time."""
        if file.is_at(target):
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        partial = partial_path(target)
        for is_last in (False, True):
            partial.touch()
            while not self._patiently(file.url, lambda: self._extend(file, partial)):
                pass
            if file.is_at(partial):
                partial.replace(target)
                return
            partial.unlink()
            if not is_last:
                self._say(f"{file.path} has the wrong checksum or size. Fetching it again.")
        expected = f"{file.algorithm} {file.checksum}" if file.algorithm else f"{file.size} bytes"
        raise MachineError(
            f"{file.url} came twice with the wrong checksum or size (expected: {expected}), and "
            "was not kept. The host has changed the file, or something on the way alters it. "
            "Repeat the command from another network: the other files are kept."
        )

    def _extend(self, file: RemoteFile, partial: Path) -> bool:
        """Whether the transfer is over. A break after some progress is not a failed attempt."""
        held = partial.stat().st_size
        most = _MOST_BYTES_IF_UNLISTED if file.size is None else file.size
        if held >= most:
            return True
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
        with self._get(file.url, headers) as response:
            if response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return True
            # A host that ignores the range sends the whole file.
            resumed = response.status_code == HTTPStatus.PARTIAL_CONTENT
            try:
                with writing(partial), partial.open("ab" if resumed else "wb") as copy:
                    # Some hosts declare a .nii.gz as encoded, which it must stay.
                    for chunk in response.raw.stream(_CHUNK_BYTES, decode_content=False):
                        self._stop_if_closed()
                        copy.write(chunk)
                        with self._counting:
                            self.received += len(chunk)
                        if copy.tell() > most:
                            return True
                    is_sized = "Content-Length" in response.headers or file.size is None
                    if not is_sized and copy.tell() < most:
                        raise requests.ConnectionError("the transfer ended early")
            except _BROKEN:
                if partial.stat().st_size <= held:
                    raise
                return False
        return True

    def _get(self, url: str, headers: Mapping[str, str]) -> requests.Response:
        self._stop_if_closed()
        response = self._session.get(
            _mirrored(url), headers=dict(headers), stream=True, timeout=_TIMEOUT_SECONDS
        )
        status = response.status_code
        past_the_end = status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and "Range" in headers
        if status in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT) or past_the_end:
            return response
        response.close()
        answer = f"{status} {response.reason}".strip()
        if status in _BUSY and (seconds := _retry_after(response)) <= _LONGEST_WAIT_SECONDS:
            raise _PassingError(answer, seconds)
        raise MachineError(f"{_mirrored(url)} answered {answer}. {_RESUMES}")

    def _patiently(self, url: str, attempt: Callable[[], Result]) -> Result:
        def seconds(state: tenacity.RetryCallState) -> float:
            asked = getattr(state.outcome and state.outcome.exception(), "seconds", 0)
            return max(asked, tenacity.wait_exponential(_FIRST_WAIT_SECONDS)(state))

        def announce(state: tenacity.RetryCallState) -> None:
            if state.outcome and (error := state.outcome.exception()):
                host = urlsplit(_mirrored(url)).netloc
                self._say(f"{host}: {_cause(error)}. Trying again in {seconds(state):.0f} s.")

        def sleep(duration: float) -> None:
            self._closed.wait(duration)

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type((_PassingError, *_BROKEN)),
            stop=tenacity.stop_after_attempt(_ATTEMPTS),
            wait=seconds,
            sleep=sleep,
            before_sleep=announce,
            reraise=True,
        )
        try:
            return retrying(attempt)
        except (_PassingError, *_BROKEN) as error:
            raise MachineError(
                f"{_mirrored(url)} failed {_ATTEMPTS} times ({_cause(error)}). Check the "
                f"connection, and HTTPS_PROXY if you need one. {_RESUMES}"
            ) from None

    def _stop_if_closed(self) -> None:
        if self._closed.is_set():
            raise MachineError(f"The download was stopped. {_RESUMES}")


def _retry_after(response: requests.Response) -> int:
    try:
        return round(urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0")))
    except urllib3.exceptions.InvalidHeader:
        return 0


def _cause(error: BaseException) -> str:
    innermost = causes(error)[-1]
    return getattr(innermost, "strerror", None) or str(innermost) or type(innermost).__name__
