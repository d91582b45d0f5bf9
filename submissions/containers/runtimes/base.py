"""What every runtime offers."""

import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ....errors import InputError, MachineError
from ....storage.files import safe_name
from ..archive import Unpacked
from ..image import Image
from ..process import Ending, Watched, printable
from ..sandbox import Sandbox
from ..scratch import MOST_ENTRIES, size_of

_KILLED = 137
_FILE_TOO_LARGE = 153


class NoRuntimeError(MachineError):
    """This machine cannot run containers as asked. The image is not at fault."""


class NotStartedError(InputError):
    """None of the image's code ran. The image or the machine may be at fault."""


@dataclass(frozen=True)
class Mount:
    source: Path
    target: str
    writable: bool = False

    def option(self) -> str:
        if re.search(r'[,":\n]', str(self.source)):
            raise NoRuntimeError(
                f"{self.source} cannot be mounted, as its name has a comma, colon or quote. "
                "Set TMPDIR to another folder."
            )
        access = "" if self.writable else ",readonly"
        return f"type=bind,source={self.source},destination={self.target}{access}"


@dataclass(frozen=True, kw_only=True)
class Launch:
    """One run of an image."""

    image: Image
    mounts: tuple[Mount, ...]
    folder: Path
    """Scratch space for the runtime's own use."""
    timeout_s: float
    arguments: tuple[str, ...] = ()
    device: str = "cpu"

    @property
    def gpu(self) -> str | None:
        """None for a CPU, else `all` or an index. The container numbers its GPUs from 0."""
        match = re.fullmatch(r"cpu|(cuda)(?::(\d+))?", self.device)
        if match is None:
            raise InputError(
                f"A container cannot use the device '{self.device}'. Give cpu, cuda or cuda:N."
            )
        return (match[2] or "all") if match[1] else None


class Runtime(ABC):
    name: ClassVar[str]

    def __init__(self, sandbox: Sandbox, owner: str = "") -> None:
        self.sandbox = sandbox
        self.owner = safe_name(owner)  # A comma would split a label filter.

    @abstractmethod
    def probe(self) -> str:
        """Why this runtime cannot be used, or nothing if it can."""

    @abstractmethod
    def find(self, name: str) -> Image | None:
        """A local image. Nothing is ever pulled."""

    @abstractmethod
    def loaded(self, unpacked: Unpacked, folder: Path) -> AbstractContextManager[Image]:
        """An archive's image, which is removed when the block ends."""

    @abstractmethod
    def run(self, launch: Launch) -> Ending:
        """Run a container to its end, and remove it."""

    def remove_leftovers(self) -> None:  # noqa: B027
        """Remove the containers and images of this owner."""

    def limit_options(self) -> list[str]:
        """All three runtimes spell these alike."""
        options, sandbox = [], self.sandbox
        if memory := sandbox.memory_bytes:
            options += [f"--memory={memory}", f"--memory-swap={memory}"]
        if sandbox.processes:
            options.append(f"--pids-limit={sandbox.processes}")
        if sandbox.cpus:
            options.append(f"--cpus={min(sandbox.cpus, os.cpu_count() or 1):g}")
        return options

    def environment(self) -> dict[str, str]:
        if not self.sandbox.cpus:
            return {}
        # Numerical libraries count the host's cores, and would crowd the share they are given.
        return {"OMP_NUM_THREADS": str(max(1, round(self.sandbox.cpus)))}

    def output_check(self, folders: list[Path]) -> Callable[[], str]:
        """A check that fails once the folders have grown by more than the limit."""
        most = size_of(folders) + self.sandbox.output_bytes
        return lambda: "output-limit" if size_of(folders) > most else ""

    def ending(
        self, launch: Launch, watched: Watched, *, too_large: bool, out_of_memory: bool = False
    ) -> Ending:
        memory = f"{self.sandbox.memory_gb:g} GB" if self.sandbox.memory_gb else "none"
        if watched.stopped_for == "timeout":
            failure, reason = "timeout", f"was stopped at the time limit of {launch.timeout_s:g} s"
        elif watched.stopped_for or too_large or watched.code == _FILE_TOO_LARGE:
            failure = "output-limit"
            reason = (
                f"wrote more than the limit of {self.sandbox.output_mb:g} MB in {MOST_ENTRIES} "
                "files, or a folder that cannot be read"
            )
        elif watched.code == 0:
            return Ending(log=watched.log)
        elif out_of_memory:
            failure, reason = "out-of-memory", f"ran out of memory (limit: {memory})"
        elif watched.code == _KILLED:
            failure, reason = "out-of-memory", f"was killed, probably for memory (limit: {memory})"
        else:
            failure, reason = "crash", f"exited with code {watched.code}"
        return Ending(failure, f"The container {reason}.", watched.log)


def require_room(folder: Path, archive: Path) -> None:
    """After an archive has failed to load: the image is not to blame for a full disk."""
    if folder.is_dir() and shutil.disk_usage(folder).free < 2 * archive.stat().st_size:
        raise NoRuntimeError(f"{folder} has too little room for the image. Free some space.")


def last_line(text: str) -> str:
    return (printable(text).splitlines() or ["no message"])[-1][:500]
