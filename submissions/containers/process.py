"""Starting a runtime's commands, watching them, and making sure that they end."""

import os
import re
import selectors
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

NO_ANSWER = -1000
"""The code of a call that ran out of time. No process can end with it."""

_SECONDS_BETWEEN_CHECKS = 0.1
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@dataclass(frozen=True)
class Ending:
    """How a container ended. `failure` is empty if it succeeded."""

    failure: str = ""
    reason: str = ""
    log: str = ""
    is_in_doubt: bool = False
    """Whether a failure of the runtime itself would look the same."""


@dataclass(frozen=True)
class Watched:
    code: int
    log: str
    stopped_for: str = ""
    """`timeout`, or what the check returned."""


@contextmanager
def _handling(
    numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and its like back until the block is over."""
    held: list[int] = []
    try:
        with _handling(_STOP_SIGNALS, lambda number, _: held.append(number)):
            yield
    finally:
        for number in dict.fromkeys(held):
            signal.raise_signal(number)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Turn a scheduler's SIGTERM or a closed terminal into a Ctrl-C, which cleans up."""
    fatal = [number for number in _STOP_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    with _handling(fatal, signal.default_int_handler):
        yield


def call(
    command: Sequence[str], *, timeout_s: float = 300, env: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a command out of reach of the terminal's Ctrl-C. A failure is in the result."""
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout_s,
            env=env,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, NO_ANSWER, "", f"no answer in {timeout_s:g} s")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    lines = _ESCAPES.sub("", text).replace("\t", "  ").splitlines()
    return "\n".join("".join(filter(str.isprintable, line)) for line in lines).strip()


def last_line(text: str) -> str:
    return (printable(text).splitlines() or ["no message"])[-1][:500]


def watch(
    command: Sequence[str],
    *,
    timeout_s: float,
    log_bytes: int,
    check: Callable[[], str] = lambda: "",
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> Watched:
    """Run a command until it ends, runs out of time or fails `check`, and keep its last output."""
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=cwd,
        env=env,
        start_new_session=True,
    )
    assert process.stdout is not None
    log, stopped_for, is_open = b"", "", True
    started = checked = time.monotonic()
    try:
        with selectors.DefaultSelector() as selector:
            selector.register(process.stdout, selectors.EVENT_READ)
            while not stopped_for and (is_open or process.returncode is None):
                if not is_open:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(_SECONDS_BETWEEN_CHECKS)
                elif selector.select(_SECONDS_BETWEEN_CHECKS):
                    chunk = os.read(process.stdout.fileno(), 2**16)
                    log, is_open = (log + chunk)[-log_bytes:], bool(chunk)
                if time.monotonic() - checked >= _SECONDS_BETWEEN_CHECKS:
                    stopped_for = "timeout" if time.monotonic() - started > timeout_s else check()
                    checked = time.monotonic()
    finally:
        with uninterrupted():
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            process.stdout.close()
    return Watched(process.returncode, printable(log.decode(errors="replace")), stopped_for)
