"""Apptainer, which runs an image from one file and has no daemon."""

import hashlib
import json
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ....errors import InputError
from ..archive import Unpacked
from ..image import Image
from ..process import Ending, call, last_line, watch
from ..scratch import size_of
from .base import Launch, Mount, Runtime, require_room
from .gpus import ALL, require_gpus
from .sif import oci_config, read_passwd

_BUILD_TIMEOUT_S = 3600
_OWN_ERROR = 255
_RUNSCRIPT = ("/.singularity.d/runscript",)
# Apptainer refuses HOME as a variable, but reads the scripts in this folder last.
_HOME_SCRIPT = "/.singularity.d/env/99-zz-home.sh"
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
        config = oci_config(str(path)) | {"Labels": labels}
        return replace(Image.described(str(path), f"sha256:{digest}", config), command=_RUNSCRIPT)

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
        yield replace(unpacked.image, reference=str(built), command=_RUNSCRIPT)

    def passwd(self, image: Image) -> str:
        return read_passwd(image.reference)

    def _identity(self, image: Image) -> list[str]:
        """Only root can have Apptainer run as another user."""
        if os.getuid() != 0:
            return ["--fakeroot", "--drop-caps=all"] if self.sandbox.allow_root else []
        if self.sandbox.allow_root:
            return ["--no-privs"]
        user = self.user(image)
        return ["--no-privs", f"--security=uid:{user.uid}", f"--security=gid:{user.gid}"]

    def variables(self, launch: Launch) -> dict[str, str]:
        """Apptainer's own environment, of which it passes on what has the prefix."""
        inside = self.environment(self.user(launch.image))
        inside.pop("HOME", None)
        if launch.gpus not in ((), ALL):
            inside["CUDA_VISIBLE_DEVICES"] = ",".join(launch.gpus)
            if order := os.environ.get("CUDA_DEVICE_ORDER"):
                inside["CUDA_DEVICE_ORDER"] = order
        return _host_environment() | {f"APPTAINERENV_{key}": text for key, text in inside.items()}

    def command(self, launch: Launch) -> list[str]:
        image = launch.image
        mounts = (*launch.mounts, Mount(launch.folder / "home.sh", _HOME_SCRIPT))
        return [
            self.name,
            "--silent",
            "run" if image.command and not launch.wrapper else "exec",
            "--containall",
            "--no-eval",
            # An empty home would be mounted over what `pip install --user` put in the image.
            "--no-mount=bind-paths,hostfs,cwd,home",
            "--net",
            "--network=none",
            *self._identity(image),
            *self.limit_options(),
            f"--workdir={launch.folder / 'work'}",
            f"--pwd={image.workdir or '/'}",
            # --writable-tmpfs would hold 64 MiB, which only the site's configuration can change.
            *([f"--overlay={launch.folder / 'layer'}"] if self.sandbox.has_layer else []),
            *(["--nv"] if launch.gpus else []),
            *(f"--mount={mount.option()}" for mount in mounts),
            image.reference,
            *((*launch.wrapper, *image.command) if launch.wrapper else ()),
            *launch.arguments,
        ]

    def run(self, launch: Launch) -> Ending:
        require_gpus(launch.gpus)
        work, written = launch.folder / "work", launch.folder / "layer" / "upper"
        for folder in (work, written, written.with_name("work")):
            folder.mkdir(parents=True)
        work.chmod(0o777)
        written.chmod(0o755)
        user, script = self.user(launch.image), launch.folder / "home.sh"
        home = (launch.image.home or user.home) if user.home else "/tmp"
        script.write_text(f"export HOME={shlex.quote(home)}\n")
        script.chmod(0o644)
        check = self.size_check(
            [work, *(one.source for one in launch.mounts if one.writable)],
            lambda: size_of([written]),
        )
        watched = watch(
            self.command(launch),
            timeout_s=launch.timeout_s,
            log_bytes=round(self.sandbox.log_kb * 1024),
            check=check,
            cwd=launch.folder,
            env=self.variables(launch),
        )
        ending = self.ending(launch, watched, exceeded=check())
        return replace(ending, is_in_doubt=ending.failure == "crash" and watched.code == _OWN_ERROR)
