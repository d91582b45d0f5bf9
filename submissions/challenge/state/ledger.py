"""The record of submissions, and the quotas that it enforces.

A submission is `queued`, then `running`, and ends `scored` or `rejected`. After a fault that is
not the submitter's it is `held`, until the next start of the server queues it again.
One that the organiser withdraws is stored as `rejected`, with a report that says so.
"""

import json
import secrets
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal

from ..config import Phase
from ..upload_kinds import Kind
from .database import Database, readable, stamp
from .teams import BASELINE_MARK, Team

Status = Literal["queued", "running", "scored", "rejected", "held"]
Lane = Literal["files", "containers"]
"""A container can run for hours, so masks and checks of uploads have a worker of their own."""

UNFINISHED = "status IN ('queued', 'running')"
WITHDRAWN = "The organiser withdrew it."


class RefusedError(Exception):
    """An answer for the participant, with its HTTP status. No other error's text reaches them."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, kw_only=True)
class Submission:
    id: str = field(default_factory=lambda: secrets.token_hex(6))
    team: int
    team_name: str
    baseline: bool = False
    phase: str
    kind: Kind
    file_name: str
    sha256: str
    created: str
    status: Status = "queued"
    checked: bool = False
    """An image that passed the checks which need no test data."""
    attempts: int = 0
    report: Mapping[str, Any] = field(default_factory=dict)
    fault: str = ""
    """Why it is held. For the organiser alone."""

    @property
    def entry_name(self) -> str:
        return self.team_name + (BASELINE_MARK if self.baseline else "")

    @property
    def withdrawn(self) -> bool:
        return "files" not in self.report and self.report.get("message", "").startswith(WITHDRAWN)

    def is_late(self, phase: Phase) -> bool:
        """It can be, if the deadline was moved to before its arrival. Baselines have none."""
        return not self.baseline and phase.closes is not None and self.created > stamp(phase.closes)


def lane_of(submission: Submission) -> Lane:
    return "containers" if submission.kind == "container" and submission.checked else "files"


def select(connection: sqlite3.Connection, where: str = "1", *values: object) -> list[Submission]:
    """Submissions in the order of their arrival."""
    rows = connection.execute(
        "SELECT * FROM submissions "
        "JOIN (SELECT id AS team, name AS team_name, baseline FROM teams) USING (team) "
        f"WHERE {where} ORDER BY number",
        values,
    )
    found = []
    for row in rows.fetchall():
        fields = dict(row, report=json.loads(row["report"]))
        fields |= {flag: bool(row[flag]) for flag in ("checked", "baseline")}
        del fields["number"]
        found.append(Submission(**fields))
    return found


def find(database: Database, where: str = "1", *values: object) -> list[Submission]:
    with database.read() as connection:
        return select(connection, where, *values)


def insert(connection: sqlite3.Connection, submission: Submission) -> None:
    columns = ("id", "team", "phase", "kind", "file_name", "sha256", "created", "status")
    connection.execute(
        f"INSERT INTO submissions ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})",
        [getattr(submission, column) for column in columns],
    )


def update(connection: sqlite3.Connection, submission: Submission, **changes: Any) -> None:
    if "report" in changes:
        changes["report"] = json.dumps(changes["report"], allow_nan=False)
    assignments = ", ".join(f"{column} = ?" for column in changes)
    connection.execute(
        f"UPDATE submissions SET {assignments} WHERE id = ?", (*changes.values(), submission.id)
    )


def advance(database: Database, submission: Submission, status: Status, **changes: Any) -> None:
    """Change an unfinished submission. One that has been withdrawn meanwhile stays so."""
    with database.write() as connection:
        if select(connection, f"id = ? AND {UNFINISHED}", submission.id):
            update(connection, submission, status=status, **changes)


def counted(connection: sqlite3.Connection, team: Team, phase: Phase) -> list[Submission]:
    """Those that use up quota: all but the rejected, so one that awaits its check holds a place."""
    where = "team = ? AND phase = ? AND status != 'rejected'"
    return select(connection, where, team.id, phase.name)


def _of_last_day(used: list[Submission], now: datetime) -> list[Submission]:
    return [each for each in used if each.created > stamp(now - timedelta(days=1))]


def submissions_left(used: list[Submission], phase: Phase, now: datetime) -> int | None:
    """How many more can be sent right now. None if there is no quota."""
    quotas = ((phase.total, used), (phase.per_day, _of_last_day(used, now)))
    return min((max(0, most - len(spent)) for most, spent in quotas if most), default=None)


def require_open(phase: Phase, now: datetime) -> None:
    if phase.opens and phase.state(now) == "upcoming":
        raise RefusedError(403, f"The {phase.name} phase opens on {readable(phase.opens)}.")
    if phase.closes and phase.state(now) == "closed":
        raise RefusedError(403, f"The {phase.name} phase closed on {readable(phase.closes)}.")


def require_quota(used: list[Submission], phase: Phase, now: datetime) -> None:
    if phase.total and len(used) >= phase.total:
        raise RefusedError(
            429, f"Your team has used its quota of {phase.total} in the {phase.name} phase."
        )
    recent = _of_last_day(used, now)
    if phase.per_day and len(recent) >= phase.per_day:
        freed = datetime.fromisoformat(recent[-phase.per_day].created) + timedelta(days=1)
        freed += timedelta(seconds=59)  # It is shown in whole minutes, and must not be early.
        raise RefusedError(
            429,
            f"Your team has used its quota of {phase.per_day} in 24 hours. "
            f"Send the next from {readable(freed)}.",
        )


def latest_in_time(submissions: Iterable[Submission], phase: Phase) -> list[Submission]:
    """Each team's last one before the deadline. Of the scored ones, these are the board."""
    return list({each.team: each for each in submissions if not each.is_late(phase)}.values())


def counting_ids(connection: sqlite3.Connection, phase: Phase) -> list[str]:
    """`latest_in_time` of the scored ones, sorted, and quick enough for every look at a board."""
    rows = connection.execute(
        "SELECT submissions.id, max(number) FROM submissions JOIN teams ON teams.id = team "
        "WHERE phase = :phase AND status = 'scored' "
        "AND (baseline OR :closes IS NULL OR created <= :closes) GROUP BY team",
        {"phase": phase.name, "closes": phase.closes and stamp(phase.closes)},
    )
    return sorted(identifier for identifier, _ in rows)
