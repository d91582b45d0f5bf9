"""A task, and performing tasks one after another in this process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .devices import choose_device

Item = TypeVar("Item")
Report = Callable[[Any], None]
Work = Callable[[Report], None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """Work that may be done twice without harm, since a worker can be lost at any moment."""

    name: str
    work: Work
    """May run on another machine, so it holds paths and small facts, and never a volume."""
    receive: Report
    """Gets, in this process, whatever the work reports."""
    after: tuple["Task", ...] = ()
    reads: Sequence[Path] = ()
    """Files and folders that exist already, and that another machine must see too."""
    trains: bool = False
    on_gpu: bool = False


Graph = Sequence[Task]
"""Each task stands after those that it waits for."""
Ending = tuple[int, Exception | None]
"""A graph's position among those given, and the error that stopped it."""


class Executor:
    """Performs tasks in this process. Subclasses send them elsewhere."""

    is_in_process = True
    is_parallel = False

    def device(self, typed: str | None, *, in_container: bool = False) -> str:
        return choose_device(typed, in_container=in_container)

    def batches(self, items: Sequence[Item]) -> list[Sequence[Item]]:
        """The items in order, cut into as many tasks as are worth having."""
        return [items] if items else []

    def perform(self, graphs: Sequence[Graph]) -> Iterator[Ending]:
        """Yield as each graph ends. An error drops the rest of its graph, and of no other."""
        for position, graph in enumerate(graphs):
            try:
                with self._performer() as perform:
                    for task in graph:
                        perform(task)
            except Exception as error:
                yield position, error
            else:
                yield position, None

    @contextmanager
    def _performer(self) -> Iterator[Callable[[Task], None]]:
        yield lambda task: task.work(task.receive)
