"""What a SIF file records of the image it was made from, and Apptainer does not apply."""

import json
import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ....errors import MachineError
from ..process import call, last_line, watch

_LARGEST_DOCUMENT = 2**20
_READ_TIMEOUT_S = 300


def _parts(sif: str, kind: str) -> list[tuple[int, int]]:
    """Where the parts of one kind start and end."""
    answer = call(["apptainer", "sif", "list", sif])
    if answer.returncode:
        raise MachineError(f"apptainer could not list {sif}: {last_line(answer.stderr)}")
    found = re.findall(rf"\|(\d+)-(\d+)\s*\|{re.escape(kind)}", answer.stdout)
    return [(int(start), int(end)) for start, end in found]


def oci_config(sif: str) -> dict[str, Any]:
    """The user, working folder and environment. Empty if it was not made from an OCI image."""
    with Path(sif).open("rb") as file:
        for start, end in _parts(sif, "JSON.Generic"):
            file.seek(start)
            with suppress(ValueError):
                document = json.loads(file.read(min(end - start, _LARGEST_DOCUMENT)))
                if isinstance(document, dict) and {"User", "WorkingDir", "Env"} & set(document):
                    return document
    return {}


def read_passwd(sif: str) -> str:
    """The user list as stored. Inside a container, Apptainer has written the caller into it."""
    beside = Path(shutil.which("apptainer") or "").resolve().parent
    folders = (beside.parent / "libexec/apptainer/bin", beside, *os.get_exec_path())
    program = shutil.which("unsquashfs", path=os.pathsep.join(map(str, folders)))
    for start, _ in _parts(sif, "FS (Squashfs/*System") if program else ():
        command = [str(program), "-offset", str(start), "-cat", sif, "etc/passwd"]
        read = watch(command, timeout_s=_READ_TIMEOUT_S, log_bytes=_LARGEST_DOCUMENT)
        if not read.code:
            return read.log
    print(
        "Warning: the image's /etc/passwd could not be read, which needs unsquashfs 4.5 or later. "
        "Its user gets HOME=/tmp.",
        file=sys.stderr,
    )
    return ""
