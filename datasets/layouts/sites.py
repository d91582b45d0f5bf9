"""Sites that a data set gives in a table beside its images."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from pathlib import Path

from ...errors import InputError, listing
from ...storage.tables import TABLE_SUFFIXES, read_table
from ..dataset import Case
from ..images.folders import Listing

UNKNOWN_SITE = "unknown"
_SITE_COLUMN = re.compile(r"(^|_)(site|center|centre)(_|$)")


@dataclass(frozen=True)
class SiteTable:
    """A row belongs to the case whose id or subject is one of its cells."""

    file_name: str
    """It may have wildcards, and is also found in another of the formats for tables."""
    in_cell: str = ""
    """A pattern whose group is the site, for a table that has no column for it."""


def with_sites(
    cases: list[Case], folder: Listing, table: SiteTable
) -> tuple[list[Case], list[str], list[str]]:
    """The cases with their sites as studies, then the data set's notes and its hints."""
    paths = _tables_named(folder, table.file_name)
    if not paths:
        return cases, [], [f"For studies by site, put {table.file_name} in {folder.root}."]
    names = listing(path.name for path in paths)
    try:
        sites = _sites(paths, table.in_cell)
    except InputError as error:
        return cases, [f"{names} cannot be read, so all cases are one study."], [str(error)]
    placed = [replace(case, study=_site_of(case, sites)) for case in cases]
    unplaced = [case.id for case in placed if case.study == UNKNOWN_SITE]
    if len(unplaced) == len(cases):
        return cases, [f"{names} gives no site for these cases, so they are one study."], []
    remark = f"{names} has no site for {listing(unplaced)}: their study is 'unknown'."
    return placed, [remark] if unplaced else [], []


def _tables_named(folder: Listing, file_name: str) -> list[Path]:
    """In the folder, or else beside it, where a separate download lands."""
    pattern = file_name.lower().rpartition(".")[0] + ".*"

    def fits(path: str) -> bool:
        name = path.lower().rpartition("/")[2]
        return name.endswith(TABLE_SUFFIXES) and fnmatch(name, pattern)

    inside = [folder.root / path for path in folder.others if fits(path)]
    return inside or sorted(path for path in folder.root.parent.glob("*") if fits(path.name))


def site_column(header: Sequence[str]) -> str | None:
    """`site`, `center_id` or `site_no_(…)`, but not `lesion_site`."""
    return next((name for name in header if _SITE_COLUMN.match(name)), None)


def site_name(cell: str) -> str:
    return f"site-{cell}" if cell.isdigit() else cell


def _site_of(case: Case, sites: dict[str, str]) -> str:
    names = (case.id, case.subject, case.subject.removeprefix("sub-"))
    return next((sites[key] for name in names if (key := name.casefold()) in sites), UNKNOWN_SITE)


def _sites(paths: list[Path], in_cell: str) -> dict[str, str]:
    sites: dict[str, str] = {}
    for path in paths:
        table = read_table(path)
        is_pair = len(table.header) == 2
        column = site_column(table.header) or (table.header[1] if is_pair else None)
        for row in table.rows:
            if in_cell:
                match = re.search(in_cell, " ".join(row.values()), re.IGNORECASE)
                site = match[1].upper() if match else ""
            else:
                site = row[column] if column else ""
            if site:
                name = site if in_cell else site_name(site)
                sites.update({cell.casefold(): name for cell in row.values()})
    return sites
