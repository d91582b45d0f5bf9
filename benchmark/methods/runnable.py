"""A source of masks, as the runner sees it: a built-in method, a plugin, a file or a container."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field

from .method import Budget, Method, Needs


class MethodRecord(BaseModel):
    id: str
    source: Literal[
        "built-in",
        "plugin",
        "file",
        "class",
        "container",
        "masks",
        "run",
        "nnunet",
        "python",
        "command",
    ]
    track: Literal["automatic", "interactive"] = "automatic"
    budget: Budget | None = None
    """What the simulated user gives an interactive method."""
    locator: str = ""
    """What was typed to find it: a name, `file.py:Class`, an image or a folder."""
    fingerprint: str = ""
    """Changes when the method does: a version, a hash of its files, or an image's digest."""
    versions: dict[str, int] = Field(default_factory=dict)
    """Of the baselines that it is or builds on."""
    files_hash: str = ""
    """Of a user's source files, if the method was loaded from them."""
    state_hash: str = ""
    """Of a user's class as it was in memory, after the version of Python and a colon."""
    released_hash: str = Field(default="", exclude=True)
    """The fingerprint that release 0.1.0 gave this code, where that can be known."""
    citation: str = ""
    details: dict[str, Any] = Field(default_factory=dict)


class CaseError(Exception):
    """Raised by `predict` to say why one case has no mask. The run goes on."""

    def __init__(self, message: str, *, status: str = "failed", failure: str = "crash") -> None:
        super().__init__(message)
        self.status = status
        self.failure = failure


@dataclass(frozen=True, kw_only=True)
class RunnableMethod:
    record: MethodRecord
    create: Callable[[], Method]
    load: Callable[[Path], Method]
    needs: Needs = field(default_factory=Needs)
    profiles: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Empty for a method that has no profiles, such as a container."""
    check_settings: Callable[[Mapping[str, Any]], None] | None = None
    trains: bool = True
    """False for a method that arrives trained: `fit`, `save` and `load` are never called."""
    trained_on: frozenset[str] = frozenset()
    """Hashes of the images that such a method was trained on, where they are known."""
    prepares: bool = False
    """Whether its `prepare` does anything."""
    reopen: Callable[[], AbstractContextManager["RunnableMethod"]] | None = None
    """Finds it again in another process. A class that exists only in this one has none."""
