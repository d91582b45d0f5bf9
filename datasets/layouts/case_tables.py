"""Metadata in tables beside the images: a file for each case, or a row for each subject."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ...errors import InputError, listing
from ...storage.tables import TABLE_SUFFIXES, read_table
from ..dataset import Case
from ..images.folders import Listing
from .sites import UNKNOWN_SITE, site_column, site_name

Row = Mapping[str, str]

_OF_A_CASE = re.compile(r"(.+?)(_metadata|_ses-\d+_demographic_baseline)")
_ID_COLUMNS = ("participant_id", "patient_id", "id")
_BLANK = ("", "n/a", "nan")


def with_metadata(
    cases: Sequence[Case], folder: Listing, subject_table: str = ""
) -> tuple[list[Case], list[str]]:
    """The cases with what `<case>_metadata.csv` and `subject_table` say of them, and notes."""
    own: dict[str, list[str]] = {}
    of_subjects: dict[int | None, list[Row]] = {}
    unreadable: list[str] = []

    def rows_of(path: str) -> Sequence[Row]:
        try:
            return read_table(folder.root / path).rows
        except InputError:
            unreadable.append(PurePosixPath(path).name)
            return ()

    for path in (path for path in folder.others if path.lower().endswith(TABLE_SUFFIXES)):
        stem = path.casefold().rpartition(".")[0]
        if named := _OF_A_CASE.fullmatch(stem.rpartition("/")[2]):
            own.setdefault(named[1], []).append(path)
        elif subject_table and f"/{folder.root.name.casefold()}/{stem}".endswith(subject_table):
            for row in rows_of(path):
                key = next((key for key in _ID_COLUMNS if key in row), "")
                details = {name: cell for name, cell in row.items() if name != key}
                of_subjects.setdefault(_number(row.get(key, "")), []).append(details)
    of_subjects.pop(None, None)
    described, disputed, lacking = [], [], []
    for case in cases:
        rows = [row for path in own.get(case.id.casefold(), ()) for row in rows_of(path)]
        agreed, others = _agreed([*rows, *of_subjects.get(_number(case.subject), ())])
        disputed += [f"{name} of {case.id}" for name in others]
        lacking += [] if agreed else [case.id]
        described.append(replace(case, metadata={**agreed, **case.metadata}))
    notes = {
        "Tables of metadata that cannot be read are passed over": unreadable,
        "Metadata with two different values is left blank": disputed,
        "The tables of metadata say nothing of": lacking if len(lacking) < len(cases) else [],
    }
    return described, [f"{text}: {listing(names, 4)}." for text, names in notes.items() if names]


def with_recorded_sites(cases: list[Case]) -> list[Case]:
    """Sites in the metadata become the studies of cases that have none."""

    def site(case: Case) -> str:
        column = site_column(list(case.metadata))
        return case.study or (site_name(case.metadata[column]) if column else "")

    if not any(map(site, cases)):
        return cases
    return [replace(case, study=site(case) or UNKNOWN_SITE) for case in cases]


def _number(subject: str) -> int | None:
    """Tables say `1` for the folder `patient01`."""
    digits = re.search(r"\d+", subject)
    return int(digits[0]) if digits else None


def _agreed(rows: Sequence[Row]) -> tuple[dict[str, str], list[str]]:
    """The cells that the rows agree on, and the columns where they differ."""
    values: dict[str, set[str]] = {}
    for row in rows:
        for name, cell in row.items():
            if cell.casefold() not in _BLANK:
                values.setdefault(name, set()).add(cell)
    agreed = {name: min(cells) for name, cells in values.items() if len(cells) == 1}
    return agreed, [name for name in values if name not in agreed]
