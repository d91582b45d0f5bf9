"""Making a phase's board known: as a static site, or on the live one."""

from pathlib import Path

from ...datasets.splits.leakage import find_ties, tied_groups
from ...errors import InputError, listing
from ...leaderboard.site.folder import site_folder
from ...leaderboard.site.pages import copy_assets
from ...leaderboard.tables.exports import write_tables
from ...leaderboard.tables.table_model import BoardTable
from ...storage.files import write_text
from .config import Phase
from .definition import Challenge
from .scoring.results import board_of, refresh_boards
from .secrecy import shared_cases
from .state import ledger
from .state.database import now, stamp
from .state.ledger import Submission
from .state.publications import set_published
from .web.rendering import render


def export_board(challenge: Challenge, phase_name: str, out: Path) -> BoardTable:
    """The site holds what a live board would, and no more."""
    config = challenge.config
    phase = config.phase(phase_name)
    table = board_of(challenge, _complete(challenge, phase))
    page = render(
        "final_board.html",
        assets="assets/",
        name=config.name,
        phase=phase.name,
        synthetic=challenge.dataset.synthetic,
        provisional=phase.state(now()) != "closed",
        convention=challenge.options.convention,
        made=stamp(now()),
        table=table,
    )
    with site_folder(out) as site:
        copy_assets(site)
        write_tables(table, site)
        write_text(site / "index.html", page)
    return table


def publish_board(challenge: Challenge, phase_name: str, *, undo: bool = False) -> None:
    phase = challenge.config.phase(phase_name)
    if not phase.hidden:
        raise InputError(f"The {phase.name} phase is public, so its board is always shown.")
    if not undo:
        if phase.state(now()) != "closed":
            raise InputError(
                f"The {phase.name} phase has not closed, so teams could still fit to its board. "
                "End it first with `bench challenge close`."
            )
        _require_no_secret_told(challenge, phase)
        _complete(challenge, phase)
    set_published(challenge.folder, phase, not undo)
    refresh_boards(challenge)


def late_remarks(challenge: Challenge, phase: Phase) -> list[str]:
    """For the organiser: what a board leaves out."""
    late = [each for each in _accepted(challenge, phase) if each.is_late(phase)]
    names = listing(f"{each.id} of {each.team_name}" for each in late)
    return [f"Left out, having arrived after the phase closed: {names}."] if late else []


def _accepted(challenge: Challenge, phase: Phase) -> list[Submission]:
    return ledger.find(challenge.database, "phase = ? AND status != 'rejected'", phase.name)


def _complete(challenge: Challenge, phase: Phase) -> list[Submission]:
    """Those that count, once none is waiting to."""
    latest = ledger.latest_in_time(_accepted(challenge, phase), phase)
    if waiting := [each for each in latest if each.status != "scored"]:
        names = listing(f"{each.team_name} ({each.status})" for each in waiting)
        raise InputError(
            f"The {phase.name} board would leave out the last submission of {names}. "
            "Run `bench challenge serve` until they are scored, or withdraw them."
        )
    if not latest:
        late = late_remarks(challenge, phase)
        fix = f"{late[0]} Check `closes`." if late else "Check the phase's name."
        raise InputError(f"The {phase.name} phase has no scored submission. {fix}")
    return latest


def _require_no_secret_told(challenge: Challenge, phase: Phase) -> None:
    groups = tied_groups(challenge.dataset, find_ties(challenge.dataset))
    for other in challenge.config.phases:
        undecided = other.hidden and other.state(now()) != "closed"
        if undecided and shared_cases(groups, challenge.fold(other), challenge.fold(phase)):
            raise InputError(
                f"The {phase.name} board would tell of subjects that the hidden {other.name} "
                "phase tests too. Publish it after that phase has closed."
            )
