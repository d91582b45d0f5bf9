"""A run's own `scores.csv` as rows again, without the cost of importing pandas."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from ...errors import InputError
from ...storage.checksums import damaged_file, sealed_files
from ...storage.tables import read_table
from ..results.rows import CaseScore
from .store import Run, RunFolder

_TYPES = {field.name: field.type for field in fields(CaseScore) if field.type in (str, float)}


def stored_rows(run: Run) -> list[CaseScore]:
    path = RunFolder(run.path).scores
    try:
        return [_row(dict(cells), run.record.metrics) for cells in read_table(path).rows]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Delete it and run again.") from error


def has_whole_scores(run: Run, cases: Collection[str]) -> bool:
    """Whether `scores.csv` is as it was written. Early runs have no checksum, only their rows."""
    if (checksums := sealed_files(run.path)) is not None:
        return not damaged_file(run.path, checksums)
    try:
        rows = stored_rows(run)
    except InputError:
        return False
    regions = defaultdict(list)
    for row in rows:
        regions[row.case].append(row.region)
    every = sorted({row.region for row in rows})
    return (
        set(regions) == set(cases)
        and all(sorted(found) == every for found in regions.values())
        and all(row.convention == run.record.convention for row in rows)
    )


def _row(cells: dict[str, str], metrics: list[str]) -> CaseScore:
    facts: dict[str, Any] = {
        name: cells.pop(name) if kind is str else float(cells.pop(name) or "nan")
        for name, kind in _TYPES.items()
    }
    values = {metric: float(cells.pop(metric) or "nan") for metric in metrics}
    counts = {name: int(cell) for name, cell in cells.items() if cell.isdecimal()}
    return CaseScore(**facts, values=values, lesion_counts=counts)
