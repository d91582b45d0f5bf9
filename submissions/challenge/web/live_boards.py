"""The public boards, which answer at once however busy the database is."""

import json
import sqlite3
import threading
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from ..config import Phase
from ..definition import Challenge
from ..scoring.results import board_text, counting
from ..state import ledger
from ..state.database import BUSY_SECONDS
from .rendering import render

_PATIENCE_SECONDS = 0.03


@dataclass(frozen=True)
class LiveBoard:
    phase: Phase
    stored: str | None
    submissions: list[str]
    table: dict[str, Any] | None
    html: Markup


class LiveBoards:
    """Workers store each board's table. It is rendered here, once for each change."""

    def __init__(self, challenge: Challenge) -> None:
        self._challenge = challenge
        self._latest: dict[str, LiveBoard] = {}
        self._rendering = threading.Lock()

    def get(self, phase: Phase) -> LiveBoard:
        """While a rush of uploads locks the database, the board of a moment ago will do."""
        known = self._latest.get(phase.name)
        known = known if known and known.phase == phase else None
        patience = _PATIENCE_SECONDS if known else BUSY_SECONDS
        try:
            with self._challenge.database.read(patience) as connection:
                connection.execute("BEGIN")
                query = "SELECT standings FROM boards WHERE phase = ?"
                (stored,) = connection.execute(query, (phase.name,)).fetchone() or (None,)
                ids = ledger.counting_ids(connection, phase)
        except sqlite3.OperationalError as error:
            if known and error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return known
            raise
        with self._rendering:
            known = self._latest.get(phase.name)
            if not known or (known.phase, known.stored, known.submissions) != (phase, stored, ids):
                table = self._table(phase, stored, ids)
                html = Markup(render("board_table.html", table=table) if table else "")
                known = self._latest[phase.name] = LiveBoard(phase, stored, ids, table, html)
        return known

    def _table(self, phase: Phase, stored: str | None, ids: list[str]) -> dict[str, Any] | None:
        table: dict[str, Any] = json.loads(stored or "{}")
        if table.get("submissions") != ids:
            # The deadline has moved since it was stored.
            submissions = counting(self._challenge, phase)
            table = json.loads(board_text(self._challenge, submissions)) if submissions else {}
        table.pop("submissions", None)
        return table or None
