"""Podman, Docker and Apptainer behind one interface."""

import shutil
from collections.abc import Iterator

from ..sandbox import RUNTIME_NAMES, Sandbox
from .apptainer import Apptainer
from .base import Launch, Mount, NoRuntimeError, Runtime
from .docker import Docker
from .podman import Podman

__all__ = ["Launch", "Mount", "NoRuntimeError", "Runtime", "working_runtimes"]

_RUNTIMES: dict[str, type[Runtime]] = {"podman": Podman, "docker": Docker, "apptainer": Apptainer}


def working_runtimes(sandbox: Sandbox, owner: str = "") -> Iterator[Runtime]:
    """Those that answer and can apply the limits, best first. Raises if there is none."""
    names = [sandbox.runtime] if sandbox.runtime else RUNTIME_NAMES
    problems = []
    for name in names:
        runtime = _RUNTIMES[name](sandbox, owner)
        if problem := runtime.probe() if shutil.which(name) else "not installed":
            problems.append(f"{name}: {problem.rstrip('.')}")
        else:
            yield runtime
    if len(problems) == len(names):
        raise NoRuntimeError(
            f"No container runtime works here ({'; '.join(problems)}). "
            "Install or start Podman, Docker or Apptainer."
        )
