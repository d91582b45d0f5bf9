"""The process that takes submissions from one queue. `serve` starts it."""

import logging
import os
import signal
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

from filelock import FileLock

from ...errors import InputError
from .folder import ChallengeFolder
from .queue import Queue
from .state import ledger
from .state.database import Database, UnwritableError
from .state.disk import empty_folder, is_disk_full
from .state.ledger import UNFINISHED, Lane, Status, Submission, lane_of

if TYPE_CHECKING:
    from .definition import Challenge

_log = logging.getLogger("lesionbench.worker")

GRACE_SECONDS = 30
_BUSY = (sqlite3.OperationalError, UnwritableError)
_MOST_ATTEMPTS = 3
_POLL_SECONDS = 0.1
_SWEEP_SECONDS = 5.0
_RETRY_SECONDS = 30.0


class Worker:
    """Whoever makes one holds the lane's lock, so nobody else works on its submissions."""

    def __init__(self, folder: ChallengeFolder, lane: Lane) -> None:
        self._folder, self._lane = folder, lane
        self._database = Database(folder.database)
        self._queue = Queue(self._database, lane, self._handle)
        self._challenge: Challenge | None = None
        self._next_sweep = time.monotonic()
        empty_folder(folder.scratch(lane))

    def close(self) -> None:
        self._queue.close()

    def run(self, stopping: threading.Event) -> None:
        try:
            self._queue.clear()
            self._start()
        except (InputError, OSError, sqlite3.Error) as error:
            _log.warning("The %s worker: %s", self._lane, error)
        while not stopping.is_set():
            try:
                if self._queue.run_next():
                    continue
                if time.monotonic() >= self._next_sweep:
                    self._sweep()
                stopping.wait(_POLL_SECONDS)
            except sqlite3.OperationalError as error:
                _log.error("The queue is out of use: %s", error)
                stopping.wait(_SWEEP_SECONDS)

    def drain(self) -> None:
        """Give each unfinished submission one turn."""
        with suppress(sqlite3.OperationalError):
            self._queue.clear()
            self._sweep()
            while self._queue.run_next():
                continue

    def _sweep(self) -> None:
        self._next_sweep = time.monotonic() + _SWEEP_SECONDS
        for submission in self._unfinished():
            self._queue.put(submission.id)

    def _start(self) -> None:
        from .scoring.results import refresh_boards
        from .scoring.uploaded_images import remove_leftover_containers

        if self._lane == "files":
            refresh_boards(self._opened())  # The ranking may have been edited since.
        else:
            remove_leftover_containers(self._opened())

    def _unfinished(self, where: str = "1", *values: str) -> list[Submission]:
        found = ledger.find(self._database, f"{UNFINISHED} AND {where}", *values)
        return [each for each in found if lane_of(each) == self._lane]

    def _opened(self) -> "Challenge":
        from .definition import open_challenge

        self._challenge = self._challenge or open_challenge(self._folder.path)
        return self._challenge

    def _handle(self, identifier: str) -> None:
        for submission in self._unfinished("id = ?", identifier):
            try:
                self._attempt(submission)
            except Exception as error:
                self._set_aside(submission, error)

    def _attempt(self, submission: Submission) -> None:
        from .scoring.evaluation import evaluate

        if submission.attempts >= _MOST_ATTEMPTS:
            raise InputError(f"The worker died {submission.attempts} times while it handled this.")
        ledger.advance(self._database, submission, "running", attempts=submission.attempts + 1)
        status = evaluate(self._opened(), submission)
        _log.info("%s of %s is %s.", submission.id, submission.team_name, status)
        if status == "queued":
            with closing(Queue(self._database, "containers")) as containers:
                containers.put(submission.id)

    def _set_aside(self, submission: Submission, error: Exception) -> None:
        """A full or busy disk is waited out. Any other fault needs the organiser."""
        passing = is_disk_full(error) or isinstance(error, _BUSY)
        fault = f"Out of memory. {error}".strip() if isinstance(error, MemoryError) else str(error)
        self._next_sweep = time.monotonic() + _RETRY_SECONDS
        _log.error(
            "%s of %s %s: %s",
            submission.id,
            submission.team_name,
            "will be tried again" if passing else "is held until the next start",
            fault,
            exc_info=not passing and not isinstance(error, InputError | MemoryError),
        )
        status: Status = "queued" if passing else "held"
        with suppress(OSError, sqlite3.Error):
            ledger.advance(self._database, submission, status, attempts=0, fault=fault)


def start_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("lesionbench").setLevel(logging.INFO)


def _end_with_server(stopping: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 1):
        continue
    stopping.set()
    # The interruption unwinds the work in hand, which removes any container that it runs.
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(GRACE_SECONDS)
    os._exit(1)


def _main(path: str, lane: Lane) -> None:
    folder, stopping = ChallengeFolder(Path(path)), threading.Event()

    def interrupt(*_: object) -> None:
        # A second signal must not cut the clean-up short.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        threading.Thread(target=stopping.set).start()
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    threading.Thread(target=_end_with_server, args=(stopping,), daemon=True).start()
    start_logging()
    os.nice(5)  # Pages answer first.
    with suppress(KeyboardInterrupt), FileLock(folder.lock(lane)):
        if lane == "files":
            tempfile.tempdir = str(folder.scratch(lane))
        with closing(Worker(folder, lane)) as worker:
            worker.run(stopping)


if __name__ == "__main__":
    _main(sys.argv[1], cast(Lane, sys.argv[2]))
