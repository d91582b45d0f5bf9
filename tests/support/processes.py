"""`bench` and Dask as real processes, on loopback."""

import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

PATIENCE = 180


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        if time.monotonic() > deadline:
            pytest.fail("What the test waited for never happened.")
        time.sleep(0.02)
    return found


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def started(module, *arguments, log, **options):
    with log.open("a") as file:
        command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
        # A shell's background job ignores Ctrl-C, and so would its children.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        process = subprocess.Popen(command, stdout=file, stderr=file, **options)
        signal.signal(signal.SIGINT, before)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def dask_cluster(folder, *workers):
    """A scheduler, and a worker for each list of options. Yields its file and the workers."""
    from distributed import Client

    folder.mkdir(exist_ok=True)
    file = folder / "scheduler.json"
    shared = ("--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", file)
    with ExitStack() as stack:

        def start(*arguments):
            process = started("dask", *arguments, *shared, log=folder / "log", cwd=folder)
            return stack.enter_context(process)

        start("scheduler", "--port", 0, "--dashboard-address", "127.0.0.1:0")
        plain = ("worker", "--no-nanny", "--nthreads", 1, "--local-directory", folder)
        processes = [start(*plain, *options) for options in workers]
        wait_for(file.exists)
        with Client(scheduler_file=str(file), timeout=PATIENCE, set_as_default=False) as client:
            client.wait_for_workers(len(workers), PATIENCE)
        yield file, processes
