"""The one error that users are meant to read."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12
# What stands in backticks is a command, and keeps its flags.
_FLAG = re.compile(
    r"`[^`]*`|(?<![^ (])--([a-z][a-z0-9-]*)"
    r"(?: (\w+=[\w+=,]*\w|(?:labels|cpu)\b)| (-?\d+(?:\.\d+)?)\b)?"
)
_KEYWORDS = {
    "tolerance": "tolerance_mm",
    "metric": "metrics",
    "no-images": "images=False",
    **{
        switch: f"{switch.replace('-', '_')}=True"
        for switch in ("common-cases", "register", "resample", "trust-voxel-grid", "verify")
    },
}


class InputError(ValueError):
    """Bad usage or input. The message names the file, the cause and the fix."""


def nearest(name: str, choices: Iterable[str], least_likeness: float = 0) -> str | None:
    """The choice that is spelt most like `name`. Likeness runs from 0 to 1."""
    by_folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(name.casefold(), by_folded, n=1, cutoff=least_likeness)
    return by_folded[matches[0]] if matches else None


def listing(names: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Names joined for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown_choice(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """An error for a mistyped name that offers the nearest valid one."""
    valid = list(choices)
    if not valid:
        return InputError(f"Unknown {kind} '{name}': there are none to choose from.")
    return InputError(
        f"Unknown {kind} '{name}'. Did you mean '{nearest(name, valid)}'? "
        f"Choices: {listing(valid)}."
    )


def in_python_terms(message: str) -> str:
    """Messages name the command's flags. This names the keyword arguments in their place."""

    def keyword(found: re.Match[str]) -> str:
        flag, value, number = found.groups()
        if flag is None:
            return found[0]
        if flag == "set":
            key, _, setting = (value or "").partition("=")
            return f"settings={ {key: setting}!r}" if value else "`settings`"
        name = _KEYWORDS.get(flag, flag.replace("-", "_"))
        if value or number:
            return f"{name}={number or repr(value)}"
        return name if "=" in name else f"`{name}`"

    return _FLAG.sub(keyword, message)


class MachineError(InputError):
    """This machine failed, not the method. The run stops, and nothing is scored as a failure."""
