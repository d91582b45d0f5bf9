"""What Podman and Docker share: most of a command line, and a container's life."""

import io
import json
import math
import subprocess
import sys
import tarfile
import time
import uuid
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....errors import InputError
from ..archive import Unpacked
from ..image import OWNER_LABEL, Image, User
from ..process import NO_ANSWER, Ending, call, last_line, uninterrupted, watch
from ..sandbox import Sandbox
from .base import Launch, NoRuntimeError, NotStartedError, Runtime, require_free_space, require_room

# Rootless Podman copies a whole image, with other owners, when it first makes a container of it.
_COPY_LIMIT_S = 3600
_SECONDS_BETWEEN_SIZES = 1
_MOST_FAILED_SIZES = 10
_ATTEMPTS = 3
_LARGEST_PASSWD = 2**20


class _LayerSize:
    """The bytes that a container has written into its image. Asking is slow, so it is rationed."""

    def __init__(self, engine: str, container: str) -> None:
        self._engine, self._container = engine, container
        self._asked, self._failures = time.monotonic(), 0
        self.bytes: float = 0
        self.is_final = False

    def __call__(self) -> float:
        if self.is_final or time.monotonic() - self._asked >= _SECONDS_BETWEEN_SIZES:
            query = ["container", "inspect", "--size", "--format={{json .SizeRw}}"]
            answer = call([self._engine, *query, self._container])
            self._asked = time.monotonic()
            # A count may fail while files come and go, but not every time.
            self._failures = self._failures + 1 if answer.returncode else 0
            if not self._failures:
                self.bytes = json.loads(answer.stdout) or 0
            elif self.is_final or self._failures > _MOST_FAILED_SIZES:
                self.bytes = math.inf
        return self.bytes


class Engine(Runtime):
    """A runtime that keeps images and containers in a store of its own."""

    def __init__(self, sandbox: Sandbox, owner: str = "") -> None:
        super().__init__(sandbox, owner)
        self.info: Mapping[str, Any] = {}

    @abstractmethod
    def controllers(self) -> set[str]:
        """Which of `memory`, `pids` and `cpu` this engine enforces."""

    @abstractmethod
    def stores(self) -> list[str]:
        """The folders that loading an image writes to."""

    @abstractmethod
    def own_options(self, launch: Launch, user: User) -> list[str]: ...

    def probe(self) -> str:
        answer = call([self.name, "info", "--format", "{{json .}}"], timeout_s=60)
        try:
            self.info = json.loads(answer.stdout)
        except ValueError:
            return last_line(answer.stderr)
        if errors := self.info.get("ServerErrors"):
            return last_line(errors[0])
        if answer.returncode:
            return last_line(answer.stderr)
        limits = {
            "memory": ("memory", self.sandbox.memory_gb),
            "pids": ("processes", self.sandbox.processes),
            "cpu": ("cpus", self.sandbox.cpus),
        }
        # Engines accept a limit that they cannot apply, with no more than a warning.
        enforced = self.controllers()
        idle = [name for kind, (name, value) in limits.items() if value and kind not in enforced]
        if idle:
            waivers = " ".join(f"--limit {name}=none" for name in idle)
            return f"it cannot enforce the limits; enable cgroups v2, or do without: {waivers}"
        return ""

    def _ask_store(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """A query reads other images too, and fails if another process removes one meanwhile."""
        for _ in range(_ATTEMPTS):
            answer = call([self.name, *arguments])
            if not answer.returncode:
                break
        return answer

    def _copying(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        """A command that may copy a whole image. How long that takes is the machine's affair."""
        with uninterrupted():
            answer = call([self.name, *arguments], timeout_s=_COPY_LIMIT_S)
        if answer.returncode == NO_ANSWER:
            raise NoRuntimeError(
                f"`{self.name} {arguments[0]}` gave {answer.stderr}. Give its store a faster disk."
            )
        return answer

    def find(self, name: str) -> Image | None:
        answer = self._ask_store("image", "inspect", "--", name)
        if answer.returncode:
            return None
        found = json.loads(answer.stdout)[0]
        digest = "sha256:" + found["Id"].removeprefix("sha256:")
        return Image.described(digest, digest, found.get("Config") or {})

    @contextmanager
    def loaded(self, unpacked: Unpacked, folder: Path) -> Iterator[Image]:
        tag, archive = f"localhost/lesionbench-loaded:{uuid.uuid4().hex}", folder / "image.tar"
        unpacked.write(archive, tag, self.owner)
        try:
            # Another process may remove a shared layer just as this load is about to reuse it.
            for _ in range(2):
                answer = self._copying("load", "-i", str(archive))
                if not answer.returncode:
                    break
            if answer.returncode:
                for store in filter(None, self.stores()):
                    require_room(Path(store), archive)
                reason = last_line(answer.stderr)
                raise InputError(f"{self.name} could not load the image: {reason}")
            archive.unlink()
            if (image := self.find(tag)) is None:
                raise NoRuntimeError(
                    f"{self.name} loaded the image, and then could not find it. "
                    "Let nothing else remove images meanwhile, and try again."
                )
            yield replace(image, digest=unpacked.image.digest)
        finally:
            self._remove_image(tag)

    def _remove_image(self, name: str) -> None:
        with uninterrupted():
            call([self.name, "rmi", "--no-prune", name])

    def removal(self, name: str) -> list[str]:
        return [self.name, "rm", "--force", "--volumes", name]

    def remove_leftovers(self) -> None:
        chosen = ["--quiet", "--filter", f"label={OWNER_LABEL}={self.owner}"]
        for container in self._ask_store("ps", "--all", *chosen).stdout.split():
            call(self.removal(container))
        for image in self._ask_store("images", *chosen).stdout.split():
            self._remove_image(image)

    @contextmanager
    def _container(self, options: list[str]) -> Iterator[str]:
        # Creation is apart from the start, so that an interruption always finds a name to remove.
        name = f"lesionbench-{uuid.uuid4().hex[:16]}"
        identity = [f"--name={name}", f"--label={OWNER_LABEL}={self.owner}", "--pull=never"]
        try:
            answer = self._copying("create", *identity, *options)
            if answer.returncode:
                reason = last_line(answer.stderr)
                raise NotStartedError(f"{self.name} could not make a container: {reason}")
            yield name
        finally:
            with uninterrupted():
                removed = call(self.removal(name))
                if removed.returncode and "no such container" not in removed.stderr.lower():
                    print(f"Warning: remove {name}: {last_line(removed.stderr)}", file=sys.stderr)

    def passwd(self, image: Image) -> str:
        options = ["--network=none", "--user=0:0", image.reference, "unused"]
        with (
            self._container(options) as name,
            subprocess.Popen(
                [self.name, "cp", f"{name}:/etc/passwd", "-"],
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            ) as copy,
        ):
            assert copy.stdout is not None
            packed = copy.stdout.read(_LARGEST_PASSWD)
        try:
            with tarfile.open(fileobj=io.BytesIO(packed), mode="r:") as archive:
                file = archive.extractfile("passwd")
                return file.read(_LARGEST_PASSWD).decode(errors="replace") if file else ""
        except (tarfile.TarError, KeyError, RecursionError):
            return ""

    def options(self, launch: Launch, user: User) -> list[str]:
        """Everything after `create` and the container's name."""
        sandbox, environment = self.sandbox, self.environment(user)
        # Where NVIDIA's is the default runtime, an image could ask for every GPU itself.
        environment["NVIDIA_VISIBLE_DEVICES"] = ",".join(launch.gpus) or "void"
        wrapped = (*launch.wrapper[1:], *launch.image.command) if launch.wrapper else ()
        # Both count towards the memory limit, so neither needs a smaller one.
        room = sandbox.memory_bytes or 4 * 2**30
        return [
            "--network=none",
            *([] if sandbox.has_layer else ["--read-only"]),
            "--cap-drop=ALL",
            "--security-opt=no-new-privileges",
            f"--user={user.uid}:{user.gid}",
            "--log-driver=none",
            "--no-healthcheck",
            *self.limit_options(),
            f"--ulimit=fsize={sandbox.output_bytes + 1}",
            "--ulimit=core=0",
            f"--shm-size={room}",
            f"--tmpfs=/tmp:rw,exec,nosuid,nodev,mode=1777,size={room}",
            *(f"--env={key}={value}" for key, value in environment.items()),
            *self.own_options(launch, user),
            *(f"--entrypoint={program}" for program in launch.wrapper[:1]),
            launch.image.reference,
            *wrapped,
            *launch.arguments,
        ]

    def run(self, launch: Launch) -> Ending:
        with self._container(self.options(launch, self.user(launch.image))) as name:
            layer = _LayerSize(self.name, name)
            check = self.size_check([one.source for one in launch.mounts if one.writable], layer)
            watched = watch(
                [self.name, "start", "--attach", name],
                timeout_s=launch.timeout_s,
                log_bytes=round(self.sandbox.log_kb * 1024),
                check=check,
                cwd=launch.folder,  # Podman's monitor drops a file there when memory runs out.
            )
            layer.is_final = True
            exceeded = watched.stopped_for or check()
            if self.sandbox.has_layer and watched.code and not exceeded:
                # Before the removal, which frees the space again.
                require_free_space(Path(self.stores()[0]))
            answer = call([self.name, "container", "inspect", "--format={{json .State}}", name])
        if answer.returncode:
            raise NoRuntimeError(f"{self.name} lost the container: {last_line(answer.stderr)}")
        state = json.loads(answer.stdout)
        if not watched.stopped_for and state["StartedAt"].startswith("0001"):
            raise NotStartedError(watched.log)
        if not watched.stopped_for and watched.code and state["Running"]:
            raise NoRuntimeError(f"{self.name} lost touch with the running container. Run again.")
        ending = self.ending(launch, watched, exceeded=exceeded, out_of_memory=state["OOMKilled"])
        # The client passes on the container's exit code, unless it has failed itself.
        is_odd = ending.failure == "crash" and watched.code != state["ExitCode"]
        return replace(ending, is_in_doubt=is_odd or math.isinf(layer.bytes))
