"""What every runtime offers."""

import errno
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
from ..image import Image, User, choose_user
from ..process import Ending, Watched
from ..sandbox import Sandbox
from ..scratch import MOST_ENTRIES, size_of
from .gpus import chosen_gpus

FULL_LAYER = "layer-limit"

_KILLED = 137
_FILE_TOO_LARGE = 153
_LEAST_FREE_BYTES = 2**20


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
    wrapper: tuple[str, ...] = ()
    """A program to start instead of the image's command, which it gets as further arguments."""
    device: str = "cpu"

    @property
    def gpus(self) -> tuple[str, ...]:
        """As the host names them. The container numbers its GPUs from 0."""
        return chosen_gpus(self.device)


class Runtime(ABC):
    name: ClassVar[str]

    def __init__(self, sandbox: Sandbox, owner: str = "") -> None:
        self.sandbox = sandbox
        self.owner = safe_name(owner)  # A comma would split a label filter.
        self._users: dict[str, User] = {}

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

    @abstractmethod
    def passwd(self, image: Image) -> str:
        """The image's user list, read without running any of its code."""

    def user(self, image: Image) -> User:
        if self.sandbox.allow_root:
            return User(0, 0, "/root")
        if not image.user:
            return choose_user("", "")
        if image.reference not in self._users:
            self._users[image.reference] = choose_user(image.user, self.passwd(image))
        return self._users[image.reference]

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

    def environment(self, user: User) -> dict[str, str]:
        variables = {} if user.home else {"HOME": "/tmp", "USER": "nobody"}
        if self.sandbox.cpus:
            # Numerical libraries count the host's cores, and would crowd the share they are given.
            variables["OMP_NUM_THREADS"] = str(max(1, round(self.sandbox.cpus)))
        return variables

    def size_check(self, folders: list[Path], layer_size: Callable[[], float]) -> Callable[[], str]:
        """A check that fails once the folders or the writable layer have outgrown their limit."""
        sandbox = self.sandbox
        most = size_of(folders) + sandbox.output_bytes
        is_layer_limited = sandbox.writable_layer and not sandbox.writable_image

        def check() -> str:
            if is_layer_limited and layer_size() > sandbox.layer_mb * 2**20:
                return FULL_LAYER
            return "output-limit" if size_of(folders) > most else ""

        return check

    def ending(
        self, launch: Launch, watched: Watched, *, exceeded: str, out_of_memory: bool = False
    ) -> Ending:
        """`exceeded` is what the size check says after the end."""
        memory = f"{self.sandbox.memory_gb:g} GB" if self.sandbox.memory_gb else "none"
        if watched.stopped_for == "timeout":
            failure, reason = "timeout", f"was stopped at the time limit of {launch.timeout_s:g} s"
        elif FULL_LAYER in (watched.stopped_for, exceeded):
            failure = "output-limit"
            reason = f"filled its writable layer (limit: {self.sandbox.layer_mb:g} MB)"
        elif watched.stopped_for or exceeded or watched.code == _FILE_TOO_LARGE:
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


def require_free_space(folder: Path) -> None:
    """After a container has kept to its limits: it is not to blame for a full disk."""
    if folder.is_dir() and shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


def require_room(folder: Path, archive: Path) -> None:
    """After an archive has failed to load: the image is not to blame for a full disk."""
    if folder.is_dir() and shutil.disk_usage(folder).free < 2 * archive.stat().st_size:
        raise NoRuntimeError(f"{folder} has too little room for the image. Free some space.")
