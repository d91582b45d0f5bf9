"""Work in a process of its own, so that a crash, a leak or a global seed reaches no other work.

Pickles pass only between a process and the child that it started. None is stored.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue

from ...errors import InputError, MachineError
from ...storage.machine_faults import full_disk, machine_fault
from .tasks import Executor, Report, Task

_SECONDS_BETWEEN_CHECKS = 0.2
_SECONDS_TO_CLEAN_UP = 30
_STDERR = 2


class Child:
    """A Python process that does the work it is sent, and ends when its parent does."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as c; c.serve({theirs.fileno()})"],
                stdin=subprocess.DEVNULL,
                stdout=_STDERR,
                pass_fds=[theirs.fileno()],
                env=environment,
            )

    def perform(
        self, name: str, work: bytes, receive: Report, is_wanted: Callable[[], bool] = lambda: True
    ) -> None:
        """`work` is a pickled `Work`. What it raises is raised here."""
        with suppress(EOFError, ConnectionError):
            self._pipe.send_bytes(work)
            while is_wanted():
                has_ended = self._process.poll() is not None
                if self._pipe.poll(_SECONDS_BETWEEN_CHECKS):
                    is_last, message = self._pipe.recv()
                    if not is_last:
                        receive(message)
                    elif message:
                        raise message
                    else:
                        return
                elif has_ended:
                    break
        self.close()
        raise MachineError(
            f"The process that ran '{name}' {_end(self._process.returncode)}. "
            "Nothing was scored as a failure, and the same command resumes."
        )

    def close(self) -> None:
        self._pipe.close()
        try:
            self._process.wait(_SECONDS_TO_CLEAN_UP)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class ChildExecutor(Executor):
    """Gives each graph a process of its own."""

    is_in_process = False

    @contextmanager
    def _performer(self) -> Iterator[Callable[[Task], None]]:
        child = Child()
        try:
            yield lambda task: child.perform(task.name, pickle.dumps(task.work), task.receive)
        finally:
            child.close()


def _end(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    hint = ", as happens when memory runs out" * (code == -signal.SIGKILL)
    return f"was ended by signal {-code} ({signal.strsignal(-code)}){hint}"


def _portable(error: BaseException) -> Exception:
    """An error of a type that the parent is sure to know."""
    if isinstance(error, InputError):
        return (MachineError if isinstance(error, MachineError) else InputError)(str(error))
    if found := full_disk(error):
        return OSError(found.errno, found.strerror, found.filename)
    if fault := machine_fault(error):
        return MachineError(fault)
    traceback.print_exception(error)
    return MachineError(f"{type(error).__name__}: {error}")


def serve(descriptor: int) -> None:
    """The child's whole life."""
    pipe, waiting, busy = Connection(descriptor), SimpleQueue[bytes](), threading.Event()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                work = pipe.recv_bytes()
                busy.set()
                waiting.put(work)
        waiting.put(b"")
        # An orphan would go on writing into a run that someone else may now hold.
        if busy.is_set():
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_SECONDS_TO_CLEAN_UP)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(KeyboardInterrupt, ConnectionError):
        while work := waiting.get():
            failure = None
            try:
                pickle.loads(work)(lambda message: pipe.send((False, message)))
            except (Exception, SystemExit) as error:
                if isinstance(error.__context__, KeyboardInterrupt):
                    return
                failure = _portable(error)
            busy.clear()
            pipe.send((True, failure))
