"""Which of the host's GPUs a container gets."""

import os
import re
from itertools import takewhile
from pathlib import Path

from ....errors import InputError, MachineError

ALL = ("all",)
_DEVICES = Path("/dev")


def chosen_gpus(device: str) -> tuple[str, ...]:
    """The host's indices or UUIDs, or `ALL`. `cuda:N` counts within CUDA_VISIBLE_DEVICES."""
    match = re.fullmatch(r"cpu|(cuda)(?::(\d+))?", device)
    if match is None:
        raise InputError(f"A container cannot use the device '{device}'. Give cpu, cuda or cuda:N.")
    if not match[1]:
        return ()
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        return (str(int(match[2])),) if match[2] else ALL
    # CUDA ignores the list from its first invalid entry, such as -1.
    entries = (entry.strip() for entry in listed.split(","))
    visible = tuple(takewhile(re.compile(r"\d+|(GPU|MIG)-[\w/-]+").fullmatch, entries))
    if int(match[2] or 0) >= len(visible):
        raise MachineError(
            f"Device '{device}' is not among the {len(visible)} GPUs that "
            f"CUDA_VISIBLE_DEVICES='{listed}' allows, which count from cuda:0. "
            "Choose one of them, or use --device cpu."
        )
    return (visible[int(match[2])],) if match[2] else visible


def require_gpus(gpus: tuple[str, ...]) -> None:
    """For a runtime that starts a container whether or not its GPUs exist."""
    if not gpus or (_DEVICES / "dxg").exists():  # WSL has one node for all GPUs.
        return
    present = len(list(_DEVICES.glob("nvidia[0-9]*")))
    highest = max((int(gpu) for gpu in gpus if gpu.isdigit()), default=0)
    if highest >= present:
        raise MachineError(
            f"GPU {highest} is not there: this machine has {present} NVIDIA GPUs. "
            "Choose one that it has, or use --device cpu."
        )
