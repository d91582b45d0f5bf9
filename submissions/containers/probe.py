"""Telling a runtime's failure from an image's, by running an image that we make ourselves.

An image can print anything and exit with any code. It has no hand in this one.
"""

import hashlib
import io
import platform
import struct
import tarfile
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from .archive import Unpacked
from .image import Image
from .process import Ending, last_line
from .runtimes.base import (
    Launch,
    Mount,
    NoRuntimeError,
    NotStartedError,
    Runtime,
    require_free_space,
)
from .scratch import scratch_folder, share

_PROGRAM = "probe"
_TIMEOUT_S = 120
_ADDRESS = 0x400000
# ELF's number for each architecture, and the machine code of the system call exit(0).
_EXIT = {"amd64": (62, "b83c00000031ff0f05"), "arm64": (183, "000080d2a80b80d2010000d4")}


def run_image(runtime: Runtime, launch: Launch) -> Ending:
    """Run a container. It has failed only if the machine has not."""
    try:
        ending = runtime.run(launch)
    except NotStartedError:
        require_working(runtime, launch.device)
        # None of the image's code has run, so a second try gives it no advantage.
        try:
            ending = runtime.run(launch)
        except NotStartedError as error:
            ending = Ending("crash", "The container could not be started.", str(error))
    if ending.failure in ("", "crash"):
        require_free_space(launch.folder)
    if ending.is_in_doubt:
        require_working(runtime, launch.device)
    return ending


def require_working(runtime: Runtime, device: str = "cpu") -> None:
    """Raise unless an image that does nothing runs, with the same limits and device."""
    with scratch_folder() as folder:
        try:
            ending = _run_probe(runtime, device, folder)
        except NoRuntimeError:
            raise
        except InputError as error:
            ending = Ending("crash", log=str(error))
    if not ending.failure:
        return
    fix = "Repair it, or choose another with --runtime"
    if "cgroup" in ending.log:
        fix = "Enable cgroups v2, or do without: --limit memory=none --limit processes=none"
        fix += " --limit cpus=none" * bool(runtime.sandbox.cpus)
    elif device != "cpu":
        fix = "Give it access to the GPU, or use --device cpu"
    raise NoRuntimeError(
        f"{runtime.name} cannot start containers here, not even one that does nothing "
        f"({last_line(ending.log or ending.reason)}). {fix}."
    )


def _run_probe(runtime: Runtime, device: str, folder: Path) -> Ending:
    mount = Mount(folder / "output", "/output", writable=True)
    mount.source.mkdir()
    share(mount.source, writable=True)
    with runtime.loaded(_probe_image(folder), folder) as image:
        return runtime.run(
            Launch(
                image=replace(image, command=()),
                mounts=(mount,),
                folder=folder,
                timeout_s=_TIMEOUT_S,
                arguments=(f"/{_PROGRAM}",),
                device=device,
            )
        )


def _probe_image(folder: Path) -> Unpacked:
    architecture = "arm64" if platform.machine() in ("aarch64", "arm64") else "amd64"
    program, layer = _executable(architecture), folder / "layer.tar"
    with tarfile.open(layer, "w") as archive:
        member = tarfile.TarInfo(_PROGRAM)
        member.size, member.mode = len(program), 0o755
        archive.addfile(member, io.BytesIO(program))
    digest = hashlib.sha256(layer.read_bytes()).hexdigest()
    return Unpacked(Image(reference="", digest=""), architecture, {}, [digest], {digest: layer})


def _executable(architecture: str) -> bytes:
    """A static ELF file of one segment, so that the image needs no shell and no library."""
    machine, code = _EXIT[architecture][0], bytes.fromhex(_EXIT[architecture][1])
    header, segment = struct.Struct("<16sHHIQQQIHHH6x"), struct.Struct("<IIQQQQQQ")
    start = header.size + segment.size
    size, entry = start + len(code), _ADDRESS + start
    layout = (header.size, 0, 0, header.size, segment.size, 1)
    first = header.pack(b"\x7fELF\x02\x01\x01", 2, machine, 1, entry, *layout)
    return first + segment.pack(1, 5, 0, _ADDRESS, _ADDRESS, size, size, 2**16) + code
