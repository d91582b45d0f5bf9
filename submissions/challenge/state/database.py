"""The challenge's one SQLite file."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from ....errors import InputError
from ....storage.files import FORMAT, check_format
from .disk import disk_full

BUSY_SECONDS = 30
_APPLICATION_ID = 0x4C424348

_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE teams (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    folded_name TEXT NOT NULL UNIQUE,
    baseline INTEGER NOT NULL,
    token_hash TEXT UNIQUE
);
CREATE TABLE sessions (
    session_hash TEXT PRIMARY KEY,
    token_hash TEXT NOT NULL,
    expires TEXT NOT NULL
);
CREATE TABLE submissions (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    team INTEGER NOT NULL REFERENCES teams,
    phase TEXT NOT NULL,
    kind TEXT NOT NULL,
    file_name TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    created TEXT NOT NULL,
    status TEXT NOT NULL DEFAULT 'queued',
    checked INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    report TEXT NOT NULL DEFAULT '{{}}',
    fault TEXT NOT NULL DEFAULT ''
);
CREATE INDEX submissions_of_team ON submissions (team, phase);
CREATE INDEX submissions_by_status ON submissions (status);
CREATE TABLE boards (phase TEXT PRIMARY KEY, standings TEXT NOT NULL);
CREATE TABLE terms (phase TEXT PRIMARY KEY, document TEXT NOT NULL);
CREATE TABLE released (training_case TEXT PRIMARY KEY);
"""


class UnwritableError(OSError):
    """The database is locked, read-only or on a failing disk."""


def now() -> datetime:
    return datetime.now(UTC)


def stamp(moment: datetime) -> str:
    """UTC as text that sorts by time."""
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def readable(moment: datetime | str) -> str:
    """A time or its stamp, for people."""
    utc = (datetime.fromisoformat(moment) if isinstance(moment, str) else moment).astimezone(UTC)
    return f"{utc.day} {utc:%b %Y at %H:%M} UTC"


def create_database(path: Path) -> None:
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(_SCHEMA)


class Database:
    """Opens a connection per transaction, so threads and processes can share it.

    The journal is the default one, not WAL: the state stays in one file that can be copied,
    and reading needs no free disk space.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path} is missing. Restore it from a backup.")
        try:
            with self.read() as connection:
                (application,) = connection.execute("PRAGMA application_id").fetchone()
                (version,) = connection.execute("PRAGMA user_version").fetchone()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} cannot be read ({error}). Restore it.") from error
        if application != _APPLICATION_ID:
            raise InputError(f"{path} is not a challenge's database. Restore it from a backup.")
        check_format({"format": version}, path, "challenge database")

    def _connect(self, patience: float = BUSY_SECONDS) -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode=rw",
            uri=True,
            timeout=patience,
            isolation_level=None,
        )
        connection.row_factory = sqlite3.Row
        return connection

    @contextmanager
    def read(self, patience: float = BUSY_SECONDS) -> Iterator[sqlite3.Connection]:
        with closing(self._connect(patience)) as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sqlite3.Connection]:
        """A transaction that no other writer overlaps: what it reads stays true until it ends."""
        try:
            with closing(self._connect()) as connection:
                connection.execute("BEGIN IMMEDIATE")
                yield connection
                connection.execute("COMMIT")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
                raise disk_full(self.path) from error
            raise UnwritableError(errno.EIO, str(error), str(self.path)) from error
