"""The options of every command that runs a container."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from ..errors import InputError, unknown_choice
from ..submissions.containers.sandbox import RELAXATIONS, Sandbox

_PANEL = "Containers"

ContractOption = Annotated[
    str,
    typer.Option(
        "--contract",
        metavar="NAME",
        help="How the image takes its input: native, grand-challenge, brats or brats-mlcube.",
        rich_help_panel=_PANEL,
    ),
]
RuntimeOption = Annotated[
    str | None,
    typer.Option(
        "--runtime",
        metavar="NAME",
        help="podman, docker or apptainer. By default, the first that works and has the image.",
        rich_help_panel=_PANEL,
    ),
]
LimitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--limit",
        metavar="NAME=VALUE",
        help="Change a limit; repeatable. The defaults: memory=16g, cpus=none, processes=512, "
        "time=15m (per case), train-time=24h (per fold), output=2g, log=4k, image=50g.",
        rich_help_panel=_PANEL,
    ),
]
AllowOption = Annotated[
    list[str] | None,
    typer.Option(
        "--allow",
        metavar="WHAT",
        help="Relax the sandbox for an image you trust: root, writable-inputs or writable-image; "
        "repeatable.",
        rich_help_panel=_PANEL,
    ),
]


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
    runtime: str | None, limit: Sequence[str] | None, allow: Sequence[str] | None
) -> Sandbox:
    fields: dict[str, Any] = dict(_parse_limit(text) for text in limit or ())
    for name in (part.strip() for text in allow or () for part in text.split(",")):
        if name not in RELAXATIONS:
            raise unknown_choice("relaxation", name, RELAXATIONS)
        fields[RELAXATIONS[name]] = True
    return Sandbox(runtime=runtime, **fields)
