"""Recording a finished run, and the board that follows from it."""

import json
import shutil
import sqlite3
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from filelock import FileLock

from ....benchmark.results.remarks import KNOWN_WRONG
from ....benchmark.runs.store import Run, RunFolder, load_run
from ....benchmark.statistics.describe import describe
from ....benchmark.statistics.entries import Entry
from ....benchmark.statistics.matrix import align
from ....errors import InputError
from ....leaderboard.tables.boards import rank_board
from ....leaderboard.tables.footnotes import SYNTHETIC, footnotes_for
from ....leaderboard.tables.table_model import BoardTable, Details
from ....leaderboard.tables.tabulating import table_of
from ..config import Phase
from ..definition import Challenge
from ..state import ledger
from ..state.disk import flush
from ..state.ledger import Submission
from .reports import FileReport, public_remarks

_WRONG = f"The regions do not fit this data set's labels, so {KNOWN_WRONG}."


def record_run(
    challenge: Challenge, submission: Submission, staged: Path, files: Sequence[FileReport]
) -> None:
    """Move a run to its place, then change the ledger and the board in one transaction.

    Until that transaction ends the run counts for nothing, and another attempt replaces it.
    """
    phase, run = challenge.config.phase(submission.phase), challenge.folder.run(submission.id)
    challenge.require_unchanged(challenge.fold(phase).test)
    report = {"files": list(files), **_means(staged, challenge.options.metrics)}
    with FileLock(challenge.folder.lock("board")):
        if ledger.find(challenge.database, f"id = ? AND NOT {ledger.UNFINISHED}", submission.id):
            return
        run.parent.mkdir(exist_ok=True)
        shutil.rmtree(run, ignore_errors=True)
        staged.replace(run)
        try:
            flush(RunFolder(run).record, RunFolder(run).scores, run, run.parent)
            with challenge.database.read() as connection:
                challenge.require_terms(connection, phase)
            newcomer = replace(submission, report=report)
            board = _board_to_store(challenge, phase, newcomer)
            with challenge.database.write() as connection:
                if not ledger.select(connection, "id = ?", submission.id):
                    ledger.insert(connection, submission)
                ledger.update(connection, submission, status="scored", report=report, fault="")
                terms = (phase.name, json.dumps(challenge.terms(phase)))
                connection.execute("INSERT OR IGNORE INTO terms VALUES (?, ?)", terms)
                _store_board(connection, phase, board)
        except Exception:
            shutil.rmtree(run, ignore_errors=True)
            raise


def withdraw(challenge: Challenge, identifier: str, reason: str) -> Submission:
    """Take a submission off the board, and return its quota. Its files stay."""
    with FileLock(challenge.folder.lock("board")), challenge.database.write() as connection:
        found = ledger.select(connection, "id = ? AND status != 'rejected'", identifier)
        if not found:
            raise InputError(
                f"No accepted submission has the id '{identifier}'. "
                "`bench challenge status` lists them."
            )
        report = {"message": f"{ledger.WITHDRAWN} {reason}".strip()}
        ledger.update(connection, found[0], status="rejected", checked=True, report=report)
    refresh_boards(challenge)
    return found[0]


def refresh_boards(challenge: Challenge) -> None:
    with FileLock(challenge.folder.lock("board")):
        for phase in challenge.config.phases:
            board = _board_to_store(challenge, phase)
            with challenge.database.write() as connection:
                _store_board(connection, phase, board)


def counting(
    challenge: Challenge, phase: Phase, newcomer: Submission | None = None
) -> list[Submission]:
    """Each team's latest scored submission that arrived in time."""
    extra = newcomer.id if newcomer else ""
    where = "phase = ? AND (status = 'scored' OR id = ?)"
    scored = ledger.find(challenge.database, where, phase.name, extra)
    if newcomer:
        scored = list(({each.id: each for each in scored} | {extra: newcomer}).values())
    return ledger.latest_in_time(scored, phase)


def board_of(challenge: Challenge, submissions: Sequence[Submission]) -> BoardTable:
    """Means and ranks alone."""
    latest = {each.entry_name: each for each in submissions}
    runs = {name: load_run(challenge.folder.run(each.id)) for name, each in latest.items()}
    entries = [Entry(name, run.scores) for name, run in runs.items()]
    board = rank_board(
        entries, challenge.options.metrics, challenge.rank_by, challenge.config.ranking
    )
    # Size groups would tell of the references, and a container's time is its own to choose.
    table = table_of(board, by_study=False, by_size=False)
    views = tuple(
        replace(view, rows=tuple(replace(row, details=Details()) for row in view.rows))
        for view in table.views
    )
    caveats = {name: _caveats(challenge, run, latest[name]) for name, run in runs.items()}
    synthetic = challenge.dataset.synthetic
    return replace(table, views=views, synthetic=synthetic, footnotes=footnotes_for(caveats))


def _caveats(challenge: Challenge, run: Run, submission: Submission) -> list[str]:
    """A run's own remarks stay with the organiser: they name cases, and tell of the references."""
    wrong = any(KNOWN_WRONG in remark for remark in Entry("", run.scores, run).remarks)
    return [
        *[_WRONG] * wrong,
        *[SYNTHETIC] * challenge.dataset.synthetic,
        *public_remarks(submission.report.get("files", [])),
    ]


def board_text(challenge: Challenge, submissions: Sequence[Submission]) -> str:
    """The board as it is stored. It names its submissions, so a reader can tell if it is stale."""
    table = asdict(board_of(challenge, submissions))
    return json.dumps(table | {"submissions": sorted(each.id for each in submissions)})


def _board_to_store(
    challenge: Challenge, phase: Phase, newcomer: Submission | None = None
) -> str | None:
    submissions = counting(challenge, phase, newcomer) if challenge.shows_scores(phase) else []
    return board_text(challenge, submissions) if submissions else None


def _store_board(connection: sqlite3.Connection, phase: Phase, board: str | None) -> None:
    connection.execute("DELETE FROM boards WHERE phase = ?", (phase.name,))
    if board is not None:
        connection.execute("INSERT INTO boards VALUES (?, ?)", (phase.name, board))


def _means(run: Path, metrics: Sequence[str]) -> dict[str, Any]:
    """A case's own scores are left out: with the prediction, they give the reference's volume."""
    matrices = align([Entry("", load_run(run).scores)], metrics)
    means = [
        {"region": matrix.region, "metric": metric, "mean": describe(matrix, metric)[0].mean}
        for matrix in matrices
        for metric in metrics
    ]
    return {"scores": means, "failed_cases": int(matrices[0].failed.sum())}
