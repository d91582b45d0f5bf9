"""A phase's board as a static site."""

from pathlib import Path

from ...errors import InputError, listing
from ...leaderboard.site.folder import site_folder
from ...leaderboard.site.pages import copy_assets
from ...leaderboard.tables.exports import write_tables
from ...leaderboard.tables.table_model import BoardTable
from ...storage.files import write_text
from .definition import Challenge
from .scoring.results import phase_table
from .state import ledger
from .state.database import now, stamp
from .web.rendering import render


def export_board(challenge: Challenge, phase_name: str | None, out: Path) -> BoardTable:
    """Without a name, the last phase. The site holds what a live board would, and no more."""
    config = challenge.config
    phase = config.phases[-1] if phase_name is None else config.phase(phase_name)
    accepted = ledger.find(challenge.database, "phase = ? AND status != 'rejected'", phase.name)
    if waiting := [each for each in ledger.latest_by_team(accepted) if each.status != "scored"]:
        names = listing(f"{each.team_name} ({each.status})" for each in waiting)
        raise InputError(
            f"The {phase.name} board would leave out the last submission of {names}. "
            "Run `bench challenge serve` until they are scored, or withdraw them."
        )
    table = phase_table(challenge, phase)
    if table is None:
        raise InputError(f"The {phase.name} phase has no scored submission. Check --phase.")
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
