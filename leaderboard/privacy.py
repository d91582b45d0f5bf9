"""Keeping the folders of the author's machine off a published page."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

# An absolute path on POSIX or Windows, at the start of a word or after `option=`.
_ROOT = r"(?:^|(?<=[\s=,'\"(\[])|(?<=^file://))(?:/|~[\w.-]*/|[A-Za-z]:[\\/]|\\\\)"
_FOLDERS = re.compile(_ROOT + r"(?:[^\n]*[\\/](?=[^\\/]))?")
# In a sentence, a folder's name may have spaces, but does not run on past a file's name.
_WORD = r"[^\s\\/]+"
_FOLDER_NAME = rf"(?:(?!{_WORD}\.[A-Za-z]{{2,5}}\W? ){_WORD} ){{0,7}}{_WORD}"
_FOLDERS_IN_TEXT = re.compile(rf"{_ROOT}(?=\S)(?:{_FOLDER_NAME}[\\/]+(?=\S))*")


def public_text(text: str) -> str:
    """Sentences on one line, with each absolute path in them cut to its last part."""
    return _FOLDERS_IN_TEXT.sub("", " ".join(text.split()))


def without_folders(value: str) -> str:
    """One value, with an absolute path in it cut to its last part."""
    return _FOLDERS.sub("", value)


def public_command(command: str) -> str:
    """A command as it would be typed in the folder that holds its inputs."""
    try:
        words = shlex.split(command)
    except ValueError:
        return " ".join(map(without_folders, command.split()))
    return shlex.join(map(without_folders, words))


def public_value(value: Any) -> str:
    """A setting, however nested, as text."""
    if isinstance(value, Mapping):
        return ", ".join(f"{public_value(k)}: {public_value(item)}" for k, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(public_value, value))}]"
    return without_folders(str(value))
