"""Apptainer, which runs an image from one file and has no daemon."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ....errors import InputError
from ..archive import Unpacked
from ..image import NOBODY, Image
from ..process import Ending, call, watch
from .base import Launch, Runtime, last_line, require_room

_BUILD_TIMEOUT_S = 3600
_OWN_ERROR = 255
_HARMLESS = ("APPTAINER_TMPDIR", "APPTAINER_CACHEDIR")


def _host_environment() -> dict[str, str]:
    """Clusters set APPTAINER_BIND to their data disks, which would mount the references."""
    return {
        key: value
        for key, value in os.environ.items()
        if key in _HARMLESS or not key.startswith(("APPTAINER", "SINGULARITY"))
    }


class Apptainer(Runtime):
    name = "apptainer"

    def probe(self) -> str:
        answer = call([self.name, "version"], timeout_s=60)
        return last_line(answer.stderr) if answer.returncode else ""

    def find(self, name: str) -> Image | None:
        path = Path(name).absolute()
        if not path.is_file():
            return None
        answer = call([self.name, "inspect", "--json", "--labels", str(path)])
        if answer.returncode:
            raise InputError(f"{name} is not a SIF image: {last_line(answer.stderr)}")
        labels = json.loads(answer.stdout)["data"]["attributes"].get("labels") or {}
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return Image(reference=str(path), digest=f"sha256:{digest}", labels=labels)

    @contextmanager
    def loaded(self, unpacked: Unpacked, folder: Path) -> Iterator[Image]:
        archive, built = folder / "image.tar", folder / "image.sif"
        unpacked.write(archive, "localhost/lesionbench-loaded:latest", self.owner)
        watched = watch(
            [self.name, "build", "--disable-cache", str(built), f"docker-archive:{archive}"],
            timeout_s=_BUILD_TIMEOUT_S,
            log_bytes=4096,
            env={**_host_environment(), "APPTAINER_TMPDIR": str(folder)},
        )
        if watched.code:
            require_room(folder, archive)
            raise InputError(f"apptainer could not convert the image: {last_line(watched.log)}")
        archive.unlink()
        yield replace(unpacked.image, reference=str(built))

    def _identity(self) -> list[str]:
        """Apptainer runs as the caller, and ignores the image's USER."""
        if os.getuid() != 0:
            return ["--fakeroot", "--drop-caps=all"] if self.sandbox.allow_root else []
        if self.sandbox.allow_root:
            return ["--no-privs"]
        return ["--no-privs", f"--security=uid:{NOBODY}", f"--security=gid:{NOBODY}"]

    def variables(self, launch: Launch) -> dict[str, str]:
        """Apptainer's own environment, of which it passes on what has the prefix."""
        inside = self.environment()
        if launch.gpu not in (None, "all"):
            inside["CUDA_VISIBLE_DEVICES"] = str(launch.gpu)
        elif launch.gpu and "CUDA_VISIBLE_DEVICES" in os.environ:
            inside["CUDA_VISIBLE_DEVICES"] = os.environ["CUDA_VISIBLE_DEVICES"]
        return _host_environment() | {f"APPTAINERENV_{key}": text for key, text in inside.items()}

    def command(self, launch: Launch) -> list[str]:
        return [
            self.name,
            "run" if launch.image.has_command else "exec",
            "--containall",
            "--no-eval",
            "--no-mount=bind-paths,hostfs,cwd",
            "--net",
            "--network=none",
            *self._identity(),
            *self.limit_options(),
            f"--workdir={launch.folder / 'work'}",
            f"--pwd={launch.image.workdir or '/'}",
            *(["--writable-tmpfs"] if self.sandbox.writable_image else []),
            *(["--nv"] if launch.gpu else []),
            *(f"--mount={mount.option()}" for mount in launch.mounts),
            launch.image.reference,
            *launch.arguments,
        ]

    def run(self, launch: Launch) -> Ending:
        work = launch.folder / "work"
        work.mkdir()
        work.chmod(0o777)
        check = self.output_check([work, *(one.source for one in launch.mounts if one.writable)])
        watched = watch(
            self.command(launch),
            timeout_s=launch.timeout_s,
            log_bytes=round(self.sandbox.log_kb * 1024),
            check=check,
            cwd=launch.folder,
            env=self.variables(launch),
        )
        ending = self.ending(launch, watched, too_large=bool(check()))
        return replace(ending, is_in_doubt=ending.failure == "crash" and watched.code == _OWN_ERROR)
