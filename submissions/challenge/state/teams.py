"""Teams, their tokens and their browser sessions. Only hashes of the secrets are stored."""

import hashlib
import secrets
import sqlite3
import unicodedata
from dataclasses import dataclass
from datetime import timedelta

from ....errors import InputError, unknown_choice
from .database import Database, now, stamp

SESSION_LENGTH = timedelta(days=7)
BASELINE_MARK = " (baseline)"
_LONGEST_NAME = 60
_INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


@dataclass(frozen=True)
class Team:
    id: int
    name: str
    baseline: bool
    """An entry of the organiser's. It has no token."""
    has_token: bool


def printable(text: str) -> str:
    """Text without control characters, which could rewrite a terminal or a neighbouring name."""
    return "".join(char for char in text if unicodedata.category(char) not in _INVISIBLE)


def add_team(database: Database, name: str) -> str:
    """Add a team, and return its token."""
    with database.write() as connection:
        if _find(connection, name):
            raise InputError(
                f"The name '{name}' is taken. Choose another, or give that team a new token "
                "with `bench challenge team token`."
            )
        return _replace_token(connection, _insert(connection, name, baseline=False))


def baseline_team(connection: sqlite3.Connection, name: str) -> Team:
    team = _find(connection, name) or _insert(connection, name, baseline=True)
    if not team.baseline:
        raise InputError(f"'{name}' is a team's name. Give the baseline another with --name.")
    return team


def renew_token(database: Database, name: str) -> str:
    """Give a team a new token. Its old one, and the sessions begun with it, stop working."""
    with database.write() as connection:
        return _replace_token(connection, _participant(connection, name))


def revoke_token(database: Database, name: str) -> None:
    with database.write() as connection:
        team = _participant(connection, name)
        connection.execute("UPDATE teams SET token_hash = NULL WHERE id = ?", (team.id,))


def list_teams(database: Database) -> list[Team]:
    with database.read() as connection:
        return _select(connection, "NOT baseline")


def team_of_token(database: Database, token: str) -> Team | None:
    with database.read() as connection:
        return next(iter(_select(connection, "token_hash = ?", _hashed(token))), None)


def team_of_session(database: Database, session: str) -> Team | None:
    where = "token_hash = (SELECT token_hash FROM sessions WHERE session_hash = ? AND expires > ?)"
    with database.read() as connection:
        return next(iter(_select(connection, where, _hashed(session), stamp(now()))), None)


def begin_session(database: Database, token: str) -> str | None:
    """A secret for the browser's cookie, or None if the token is not valid."""
    if team_of_token(database, token) is None:
        return None
    session = secrets.token_urlsafe(32)
    with database.write() as connection:
        connection.execute("DELETE FROM sessions WHERE expires <= ?", (stamp(now()),))
        connection.execute(
            "INSERT INTO sessions VALUES (?, ?, ?)",
            (_hashed(session), _hashed(token), stamp(now() + SESSION_LENGTH)),
        )
    return session


def end_session(database: Database, session: str) -> None:
    with database.write() as connection:
        connection.execute("DELETE FROM sessions WHERE session_hash = ?", (_hashed(session),))


def _hashed(secret: str) -> str:
    # The secrets are 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(secret.strip().encode(errors="replace")).hexdigest()


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", printable(name)).casefold().split())


def _select(connection: sqlite3.Connection, where: str, *values: object) -> list[Team]:
    rows = connection.execute(f"SELECT * FROM teams WHERE {where} ORDER BY id", values)
    return [
        Team(row["id"], row["name"], bool(row["baseline"]), row["token_hash"] is not None)
        for row in rows
    ]


def _find(connection: sqlite3.Connection, name: str) -> Team | None:
    return next(iter(_select(connection, "folded_name = ?", _folded(name))), None)


def _participant(connection: sqlite3.Connection, name: str) -> Team:
    team = _find(connection, name)
    if team is None or team.baseline:
        raise unknown_choice("team", name, (t.name for t in _select(connection, "NOT baseline")))
    return team


def _insert(connection: sqlite3.Connection, name: str, *, baseline: bool) -> Team:
    name = name.strip()
    if not 0 < len(name) <= _LONGEST_NAME or printable(name) != name:
        raise InputError(
            f"{name!r} cannot be a name. Use 1 to {_LONGEST_NAME} visible characters on one line."
        )
    if _folded(name).endswith(BASELINE_MARK):
        raise InputError(f"The board adds{BASELINE_MARK} to baselines. Leave it out of '{name}'.")
    connection.execute(
        "INSERT INTO teams (name, folded_name, baseline) VALUES (?, ?, ?)",
        (name, _folded(name), baseline),
    )
    return _select(connection, "folded_name = ?", _folded(name))[0]


def _replace_token(connection: sqlite3.Connection, team: Team) -> str:
    token = "lb_" + secrets.token_hex(32)
    connection.execute("UPDATE teams SET token_hash = ? WHERE id = ?", (_hashed(token), team.id))
    return token
