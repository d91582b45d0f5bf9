"""What a container may use, and what it is spared."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, unknown_choice

RUNTIME_NAMES = ("podman", "docker", "apptainer")

_LEAST = {
    "memory_gb": 0.015,
    "cpus": 0.01,
    "processes": 8,
    "timeout_s": 0.1,
    "train_timeout_s": 0.1,
    "output_mb": 0.001,
    "layer_mb": 0.1,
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
    layer_mb: float = 4096.0
    """What `writable_layer` may grow to."""
    log_kb: float = 4.0
    """How much of the end of the log is kept."""
    image_gb: float = 50.0
    """An archive's size when unpacked."""
    allow_root: bool = False
    writable_inputs: bool = False
    writable_layer: bool = False
    writable_image: bool = False
    """A writable layer without a limit."""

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
    def has_layer(self) -> bool:
        return self.writable_layer or self.writable_image

    @property
    def relaxations(self) -> list[str]:
        """What has been allowed, by the names that `--allow` takes."""
        return [name for name, field in RELAXATIONS.items() if getattr(self, field)]


RELAXATIONS = {
    "root": "allow_root",
    "writable-inputs": "writable_inputs",
    "writable-layer": "writable_layer",
    "writable-image": "writable_image",
}


Limits = Mapping[str, object] | Sequence[str]
"""As `{"memory": "8g"}`, or as `--limit` takes them."""


def _sizes_in(unit: str) -> dict[str, float]:
    return {
        letter + ending: 1024.0 ** (power - "kmgt".index(unit))
        for power, letter in enumerate("kmgt")
        for ending in ("", "b", "ib")
    }


_SECONDS = {"": 1.0, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_COUNT = {"": 1.0}
# Name: the sandbox's field, what each unit is worth in it, and an example.
_LIMITS: dict[str, tuple[str, Mapping[str, float], str]] = {
    "memory": ("memory_gb", _sizes_in("g"), "8g"),
    "cpus": ("cpus", _COUNT, "2"),
    "processes": ("processes", _COUNT, "256"),
    "time": ("timeout_s", _SECONDS, "10m"),
    "train-time": ("train_timeout_s", _SECONDS, "12h"),
    "output": ("output_mb", _sizes_in("m"), "500m"),
    "layer": ("layer_mb", _sizes_in("m"), "1g"),
    "log": ("log_kb", _sizes_in("k"), "16k"),
    "image": ("image_gb", _sizes_in("g"), "20g"),
}
_OPTIONAL = ("memory", "cpus", "processes")


def _parse_limit(text: str) -> tuple[str, float | None]:
    name, _, value = (part.strip() for part in text.lower().partition("="))
    if name not in _LIMITS:
        raise unknown_choice("limit", name, _LIMITS)
    field, units, example = _LIMITS[name]
    if value == "none" and name in _OPTIONAL:
        return field, None
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?|\.\d+)\s*([a-z]*)", value)
    if match is None or match[2] not in units or (name == "processes" and "." in value):
        raise InputError(f"--limit {text} is not understood. Write it as {name}={example}.")
    amount = float(match[1]) * units[match[2]]
    return field, int(amount) if name == "processes" else amount


def build_sandbox(
    runtime: str | None, limit: Limits | None, allow: str | Sequence[str] | None
) -> Sandbox:
    if isinstance(limit, Mapping):
        limit = [f"{name}={value}" for name, value in limit.items()]
    limit, allow = ([given] if isinstance(given, str) else given for given in (limit, allow))
    fields: dict[str, Any] = dict(_parse_limit(text) for text in limit or ())
    for name in (part.strip() for text in allow or () for part in text.split(",")):
        if name not in RELAXATIONS:
            raise unknown_choice("relaxation", name, RELAXATIONS)
        fields[RELAXATIONS[name]] = True
    return Sandbox(runtime=runtime, **fields)
