"""Checks on settings, made before any training."""

from collections.abc import Collection, Mapping
from typing import Any

from ...errors import InputError, unknown_choice

Settings = Mapping[str, Any]


def one_of(settings: Settings, key: str, choices: Collection[str]) -> None:
    if settings[key] not in choices:
        raise unknown_choice(key, settings[key], choices)


def within(settings: Settings, key: str, least: float, most: float = float("inf")) -> None:
    if not least <= settings[key] <= most:
        limits = f"from {least:g} to {most:g}" if most < float("inf") else f"{least:g} or more"
        raise InputError(f"Setting {key} is {settings[key]}. Choose {limits}.")
