"""Taking an upload in: to disk under a size limit, then into the ledger under the quota."""

import hashlib
import logging
import sqlite3
import uuid
import zipfile
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path
from typing import BinaryIO

import anyio
from anyio.to_thread import run_sync

from .config import Phase
from .definition import Challenge
from .queue import Queue
from .state import ledger
from .state.database import now, stamp
from .state.disk import empty_folder, flush, require_room
from .state.ledger import RefusedError, Submission
from .state.teams import Team, printable
from .upload_kinds import UPLOAD_KINDS, Kind, kind_of, too_large

_log = logging.getLogger(__name__)

_BLOCK = 1 << 20
_STALLED_SECONDS = 120
_MOST_AT_ONCE = 16
_LONGEST_FILE_NAME = 120


class Intake:
    """Only the process that holds the server's lock makes one: it clears unfinished uploads."""

    def __init__(self, challenge: Challenge) -> None:
        folder, database = challenge.folder, challenge.database
        self._challenge, self._folder, self._database = challenge, folder, database
        self._config = challenge.config
        self._queue = Queue(database, "files")
        self._arriving: Counter[int] = Counter()
        self._incoming = empty_folder(folder.scratch("incoming"))
        folder.uploads.mkdir(exist_ok=True)

    def close(self) -> None:
        self._queue.close()

    async def receive(
        self, team: Team, phase: Phase, name: str, size: int, body: AsyncIterator[bytes]
    ) -> Submission:
        """`size` is what the sender announced, or 0. The limit holds whatever it announced."""
        name = printable(name).replace("\\", "/").rpartition("/")[2][-_LONGEST_FILE_NAME:]
        kind = await run_sync(self._admit, team, phase, name, size)
        if self._arriving[team.id] >= _MOST_AT_ONCE:
            raise RefusedError(429, "Your team has many uploads under way. Let them finish first.")
        self._arriving[team.id] += 1
        partial = self._incoming / uuid.uuid4().hex
        try:
            digest = await self._save(body, partial, kind)
            arrival = Submission(
                team=team.id,
                team_name=team.name,
                phase=phase.name,
                kind=kind,
                file_name=name,
                sha256=digest,
                created=stamp(now()),
            )
            return await run_sync(self._accept, arrival, team, phase, partial)
        finally:
            self._arriving[team.id] -= 1
            partial.unlink(missing_ok=True)

    def _admit(self, team: Team, phase: Phase, name: str, size: int) -> Kind:
        """Refuse what can be refused before a byte is read."""
        ledger.require_open(phase, now())
        kind = kind_of(name)
        if kind is None or kind not in phase.accepts:
            wanted = " or ".join(UPLOAD_KINDS[each].description for each in phase.accepts)
            raise RefusedError(415, f"The {phase.name} phase takes {wanted}, not '{name}'.")
        self._require_size(kind, size)
        with self._database.read() as connection:
            used = ledger.counted(connection, team, phase)
        if not (used and self._may_repeat(used[-1], kind, size)):
            ledger.require_quota(used, phase, now())
        self._require_room(size)
        return kind

    def _may_repeat(self, latest: Submission, kind: Kind, size: int) -> bool:
        """The latest file needs no quota, and only its bytes can tell whether this is it."""
        stored = self._folder.upload(latest.id, kind)
        return stored.is_file() and size in (0, stored.stat().st_size)

    def _require_size(self, kind: Kind, size: int) -> None:
        if size > self._config.most_bytes(kind):
            raise RefusedError(413, too_large(self._config.most_bytes(kind)))

    def _require_room(self, size: int) -> None:
        require_room(self._incoming, size + 1e6 * self._config.limits.keep_free_mb)

    async def _save(self, body: AsyncIterator[bytes], partial: Path, kind: Kind) -> str:
        digest, block, size = hashlib.sha256(), bytearray(), 0

        def write(file: BinaryIO) -> None:
            self._require_room(len(block))
            file.write(block)
            digest.update(block)
            block.clear()

        with partial.open("wb") as file:
            while (chunk := await _next_chunk(body)) is not None:
                size += len(chunk)
                self._require_size(kind, size)
                block += chunk
                if len(block) >= _BLOCK:
                    await run_sync(write, file)
            await run_sync(write, file)
        return digest.hexdigest()

    def _accept(self, arrival: Submission, team: Team, phase: Phase, partial: Path) -> Submission:
        # The deadline may have been moved while the file was on its way.
        ledger.require_open(self._challenge.config.phase(phase.name), now())
        if arrival.kind == "masks" and not zipfile.is_zipfile(partial):
            raise RefusedError(
                422, f"'{arrival.file_name}' is not a whole zip archive. Zip the masks again."
            )
        # The file is in its place before the ledger names it. One that a kill strands there
        # belongs to no submission, and is removed at the next start.
        stored = self._folder.upload(arrival.id, arrival.kind)
        try:
            partial.replace(stored)
            flush(stored, stored.parent)
            with self._database.write() as connection:
                used = ledger.counted(connection, team, phase)
                if used and used[-1].sha256 == arrival.sha256:
                    stored.unlink()
                    return used[-1]
                ledger.require_quota(used, phase, now())
                ledger.insert(connection, arrival)
        except BaseException:
            stored.unlink(missing_ok=True)
            raise
        try:
            self._queue.put(arrival.id)
        except sqlite3.Error as error:
            _log.warning("%s waits for an idle worker: %s", arrival.id, error)
        return arrival


async def _next_chunk(body: AsyncIterator[bytes]) -> bytes | None:
    with anyio.move_on_after(_STALLED_SECONDS):
        return await anext(body, None)
    raise RefusedError(408, "The upload stalled, and was dropped. Send it again.")
