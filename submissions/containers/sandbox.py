"""What a container may use, and what it is spared."""

import math
from dataclasses import dataclass

from ...errors import InputError, unknown_choice

RUNTIME_NAMES = ("podman", "docker", "apptainer")

_LEAST = {
    "memory_gb": 0.015,
    "cpus": 0.01,
    "processes": 8,
    "timeout_s": 0.1,
    "train_timeout_s": 0.1,
    "output_mb": 0.001,
    "log_kb": 0.1,
    "image_gb": 1e-6,
}
_MOST = 1e8


@dataclass(frozen=True, kw_only=True)
class Sandbox:
    """Chosen by whoever runs the benchmark. Nothing in an image can change it.

    Sizes are in powers of 1024. A limit of None is not applied.
    """

    runtime: str | None = None
    """None takes the first that works."""
    memory_gb: float | None = 16.0
    cpus: float | None = None
    processes: int | None = 512
    timeout_s: float = 900.0
    """For one case."""
    train_timeout_s: float = 86400.0
    """For one fold."""
    output_mb: float = 2048.0
    log_kb: float = 4.0
    """How much of the end of the log is kept."""
    image_gb: float = 50.0
    """An archive's size when unpacked."""
    allow_root: bool = False
    writable_inputs: bool = False
    writable_image: bool = False

    def __post_init__(self) -> None:
        if self.runtime is not None and self.runtime not in RUNTIME_NAMES:
            raise unknown_choice("container runtime", self.runtime, RUNTIME_NAMES)
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and least <= value <= _MOST):
                raise InputError(
                    f"The container limit {name} is {value:g}. "
                    f"Give a value from {least:g} to {_MOST:g}."
                )

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory_gb is None else round(self.memory_gb * 2**30)

    @property
    def output_bytes(self) -> int:
        return round(self.output_mb * 2**20)

    @property
    def relaxations(self) -> list[str]:
        """What has been allowed, by the names that `--allow` takes."""
        return [name for name, field in RELAXATIONS.items() if getattr(self, field)]


RELAXATIONS = {
    "root": "allow_root",
    "writable-inputs": "writable_inputs",
    "writable-image": "writable_image",
}
