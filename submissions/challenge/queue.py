"""The huey queues, kept in the challenge's own SQLite file.

huey forgets a task once a worker takes it, so a task is only a reminder: the ledger says what
is unfinished, and a worker queues that again when it starts and whenever it is idle.
"""

import json
from collections.abc import Callable
from typing import Any

from huey import SqliteHuey
from huey.registry import Message

from .state.database import BUSY_SECONDS, Database
from .state.ledger import Lane


class _JsonMessages:
    """Stands in for huey's serializer, which pickles."""

    def serialize(self, message: Any) -> bytes:
        return json.dumps(message._asdict()).encode()

    def deserialize(self, stored: bytes) -> Any:
        fields = json.loads(bytes(stored))
        known = {name: fields[name] for name in Message._fields if name in fields}
        return Message(**known | {"args": tuple(fields["args"])})


class Queue:
    """Ids of submissions. Only a worker gives `handle`."""

    def __init__(
        self, database: Database, lane: Lane, handle: Callable[[str], None] | None = None
    ) -> None:
        self._huey = SqliteHuey(
            lane,
            filename=str(database.path),
            journal_mode="delete",
            timeout=BUSY_SECONDS,
            results=False,
            serializer=_JsonMessages(),
        )

        def process(submission: str) -> None:
            assert handle is not None
            handle(submission)

        self._enqueue = self._huey.task()(process)

    def put(self, submission: str) -> None:
        self._enqueue(submission)

    def run_next(self) -> bool:
        """Handle the oldest task in this thread, where a signal can interrupt it."""
        task = self._huey.dequeue()
        if task is not None:
            self._huey.execute(task)
        return task is not None

    def clear(self) -> None:
        self._huey.storage.flush_queue()

    def close(self) -> None:
        self._huey.storage.close()
