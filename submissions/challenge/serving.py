"""Running the web server and its workers as one."""

import logging
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import uvicorn
from filelock import FileLock, Timeout

from ...errors import InputError
from .config import read_config
from .definition import Challenge, open_challenge
from .downloads import build_downloads
from .folder import ChallengeFolder
from .state import ledger
from .state.known_scans import record_scans
from .state.ledger import Lane
from .web.app import create_app
from .worker import GRACE_SECONDS, start_logging

_log = logging.getLogger(__name__)


def serve(path: Path, host: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve until Ctrl-C or SIGTERM. `ready` gets the address once connections are taken."""
    folder = ChallengeFolder(path)
    read_config(folder)
    start_logging()
    with ExitStack() as stack:
        stack.enter_context(_sole_server(folder))
        challenge = open_challenge(path)
        challenge.require_fitting_labels()
        record_scans(challenge.database, challenge.scans())
        build_downloads(challenge)
        recover(challenge)
        app = create_app(challenge)
        listener = stack.enter_context(_listen(host, port))
        # uvicorn raises the signal again after its shutdown, and the workers must still be ended.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.enter_context(suppress(KeyboardInterrupt))
        for lane in _lanes(challenge):
            stack.enter_context(_worker(folder, lane))
        shown_host = f"[{host}]" if ":" in host else host
        ready(f"http://{shown_host}:{listener.getsockname()[1]}")
        settings = uvicorn.Config(
            app, log_level="warning", server_header=False, ws="none", timeout_graceful_shutdown=5
        )
        uvicorn.Server(settings).run([listener])


def recover(challenge: Challenge) -> None:
    """Give held submissions another chance, and remove uploads that no submission owns."""
    folder, database = challenge.folder, challenge.database
    kept = ledger.find(database, "status != 'rejected' OR checked")
    owned = {folder.upload(submission.id, submission.kind) for submission in kept}
    for upload in folder.uploads.glob("*"):
        if upload not in owned and upload.suffix in (".zip", ".image"):
            upload.unlink(missing_ok=True)
    with database.write() as connection:
        connection.execute(
            "UPDATE submissions SET status = 'queued', attempts = 0, fault = '' "
            "WHERE status IN ('running', 'held')"
        )


def _lanes(challenge: Challenge) -> list[Lane]:
    expected = any("container" in phase.accepts for phase in challenge.config.phases)
    waiting = ledger.find(challenge.database, "kind = 'container' AND status = 'queued'")
    return ["files", "containers"] if expected or waiting else ["files"]


@contextmanager
def _sole_server(folder: ChallengeFolder) -> Iterator[None]:
    try:
        held = FileLock(folder.lock("server")).acquire(timeout=1)
    except Timeout as error:
        raise InputError(f"{folder.path} is already being served. Stop that server.") from error
    with held:
        yield


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        plain = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Change --port or --host."
        ) from error
    # asyncio turns Nagle's 40 ms delay off only on sockets that name their protocol.
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, plain.detach())


@contextmanager
def _worker(folder: ChallengeFolder, lane: Lane) -> Iterator[None]:
    """Keep a worker alive. It ends when its stdin closes, so also if this process is killed."""
    command = [
        sys.executable,
        "-P",
        "-m",
        f"{__package__}.worker",
        str(folder.path.resolve()),
        lane,
    ]
    stopping = threading.Event()

    def supervise() -> None:
        pause = 0.5
        while not stopping.is_set():
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=sys.stderr, start_new_session=True
            )
            while process.poll() is None and not stopping.wait(0.2):
                continue
            try:
                process.communicate(timeout=GRACE_SECONDS + 5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if not stopping.is_set():
                _log.warning("The %s worker ended (%s). Restarting it.", lane, process.returncode)
                stopping.wait(pause)
                pause = min(2 * pause, 30)

    supervisor = threading.Thread(target=supervise, daemon=True)
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()
