"""Choosing the CPU or a GPU."""

import os
import re
import shutil
from pathlib import Path

from ...errors import InputError, unknown_choice


def gpu_count() -> int:
    """How many GPUs PyTorch can use on this machine."""
    # Importing torch takes seconds, so first look for any sign of a driver.
    has_driver = shutil.which("nvidia-smi") or Path("/dev/nvidiactl").exists()
    if not has_driver and not os.environ.get("CUDA_VISIBLE_DEVICES"):
        return 0
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def device_name(typed: str) -> str:
    device = typed.strip().lower()
    if not re.fullmatch(r"cpu|cuda(:\d+)?", device):
        raise unknown_choice("device", device, ("cpu", "cuda", "cuda:0"))
    return device


def choose_device(device: str | None, *, in_container: bool = False) -> str:
    """`cpu`, `cuda` or `cuda:N`. By default a GPU if there is one, but never for a container."""
    if device is None:
        return "cuda" if not in_container and gpu_count() else "cpu"
    device = device_name(device)
    # A container brings its own CUDA libraries, so the host's torch cannot speak for it.
    if device != "cpu" and not in_container and int(device[5:] or 0) >= gpu_count():
        raise InputError(
            f"Device '{device}' is not available: PyTorch sees {gpu_count()} GPUs. "
            "Use --device cpu, or install a CUDA build of PyTorch."
        )
    return device
