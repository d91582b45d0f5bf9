"""What the functions that make a run share."""

from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING

from ..benchmark.progress import Progress

if TYPE_CHECKING:
    from ..benchmark.execution.tasks import Executor

typed_command: ContextVar[str] = ContextVar("typed_command", default="")
"""The command line that is being carried out, for a run to record. Empty in Python."""


def cluster_at(
    address: str | None, progress: Progress
) -> AbstractContextManager["Executor | None"]:
    if address is None:
        return nullcontext()
    from ..benchmark.execution.cluster import connected

    return connected(address, progress)
