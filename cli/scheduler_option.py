"""`--scheduler`, which `bench run` and `bench score` share."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..benchmark.execution.tasks import Executor

SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDR", help="Work on a Dask cluster: its scheduler's address or file."),
]


def cluster_at(address: str | None) -> AbstractContextManager["Executor | None"]:
    if address is None:
        return nullcontext()
    from ..benchmark.execution.cluster import connected
    from ..benchmark.progress import Progress

    return connected(address, Progress())
