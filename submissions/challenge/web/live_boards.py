"""The public boards, which answer at once however busy the database is."""

import json
import sqlite3
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

from ..config import Phase
from ..state.database import BUSY_SECONDS, Database
from .rendering import render

_PATIENCE_SECONDS = 0.03


@dataclass(frozen=True)
class LiveBoard:
    stored: str
    table: dict[str, Any] | None
    html: Markup


class LiveBoards:
    """Workers store each board's table. It is rendered here, once for each change."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._latest: dict[str, LiveBoard] = {}

    def get(self, phase: Phase) -> LiveBoard:
        """While a rush of uploads locks the database, the board of a moment ago will do."""
        known = self._latest.get(phase.name)
        try:
            with self._database.read(_PATIENCE_SECONDS if known else BUSY_SECONDS) as connection:
                query = "SELECT standings FROM boards WHERE phase = ?"
                (stored,) = connection.execute(query, (phase.name,)).fetchone() or ("null",)
        except sqlite3.OperationalError as error:
            if known and error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return known
            raise
        if known is None or known.stored != stored:
            table = json.loads(stored)
            html = render("board_table.html", table=table) if table else ""
            known = self._latest[phase.name] = LiveBoard(stored, table, Markup(html))
        return known
