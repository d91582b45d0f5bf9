"""The scans that a challenge began with, so that one swapped between two starts is noticed."""

import sqlite3
from collections.abc import Mapping

from ....datasets.dataset import Dataset
from ....errors import InputError, listing
from .database import Database

Scans = Mapping[tuple[str, str], str]
"""A hash of voxels and geometry, by case and modality."""

# Made on first use, since the earliest format-1 databases lack it.
_TABLE = """
CREATE TABLE IF NOT EXISTS scans (
    case_id TEXT NOT NULL,
    modality TEXT NOT NULL,
    digest TEXT NOT NULL,
    PRIMARY KEY (case_id, modality)
)
"""


def record_scans(database: Database, scans: Scans) -> list[tuple[str, str]]:
    """Put these on record, and return those that replace another."""
    with database.write() as connection:
        changed = _changed(connection, scans)
        connection.execute(_TABLE)
        rows = [(*key, digest) for key, digest in scans.items()]
        connection.executemany("INSERT OR REPLACE INTO scans VALUES (?, ?, ?)", rows)
    return changed


def require_known_scans(database: Database, dataset: Dataset, scans: Scans) -> None:
    with database.read() as connection:
        changed = _changed(connection, scans)
    if changed:
        images = {case.id: case.images for case in dataset.cases}
        files = listing(f"{images[case][name].path} (case {case})" for case, name in changed)
        raise InputError(
            f"These scans are not the ones that the challenge began with: {files}. Teams may "
            "hold the old ones. Restore them or, if you meant the change, run "
            "`bench challenge accept-scans` on the challenge's folder."
        )


def _changed(connection: sqlite3.Connection, scans: Scans) -> list[tuple[str, str]]:
    if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'scans'").fetchone():
        return []
    rows = connection.execute("SELECT case_id, modality, digest FROM scans ORDER BY 1, 2")
    return [(case, name) for case, name, known in rows if scans.get((case, name), known) != known]
