"""Narrowing a data set to some of its cases: by the values of columns, or by a list."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, listing, unknown_choice
from ..storage.tables import TABLE_SUFFIXES, column_name, read_table
from ..storage.text import plain_name, read_any_json, read_text
from .dataset import Case, Dataset, Problem, shared_modalities

Where = str | Iterable[str] | Mapping[str, object]
"""`COLUMN=VALUE`, several of those, or a mapping from a column to one value or several."""
CaseList = str | os.PathLike[str] | Iterable[str]
"""Ids, or a file that lists them."""
Conditions = Mapping[str, Sequence[str]]

_RECORDED = "where {"
_MOST_VALUES_LISTED = 30
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")


def select(dataset: Dataset, where: Where | None = None, cases: CaseList | None = None) -> Dataset:
    """The cases that are listed, and that have one of the given values in every given column."""
    if cases is not None:
        dataset = _kept(dataset, {"case": _listed(cases)})
    if conditions := _conditions(where or {}):
        dataset = _kept(dataset, conditions)
    return dataset


def is_selection(source: str | Path) -> bool:
    """Whether one of a data set's `sources` records a narrowing, and names no file."""
    return isinstance(source, str) and source.startswith(_RECORDED)


def select_again(dataset: Dataset, source: str) -> Dataset:
    """Repeat the narrowing that one of `sources` records."""
    try:
        conditions = _conditions(json.loads(source.removeprefix("where ")))
    except ValueError as error:
        raise InputError(f"{source[:80]} is no data set. Give --where COLUMN=VALUE.") from error
    return _kept(dataset, conditions)


def _conditions(where: Where) -> Conditions:
    conditions: dict[str, list[str]] = {}
    if isinstance(where, Mapping):
        for column, given in where.items():
            values = (
                given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            )
            conditions.setdefault(column_name(column), []).extend(map(str, values))
        return conditions
    for text in [where] if isinstance(where, str) else where:
        column, equals, value = text.partition("=")
        if not equals or not column.strip() or column.rstrip().endswith(("!", "<", ">")):
            raise InputError(f"--where cannot be '{text}'. Write COLUMN=VALUE or COLUMN=A,B.")
        conditions.setdefault(column_name(column), []).append(value.removeprefix("=").strip())
    return conditions


def _listed(cases: CaseList) -> list[str]:
    if not isinstance(cases, str | os.PathLike):
        return list(map(str, cases))
    path = Path(cases).expanduser()
    suffix = path.suffix.lower()
    # Many ids make too long a name, for which `Path.is_file` raises an error.
    is_file = suffix in (*TABLE_SUFFIXES, ".json") or os.path.isfile(path)  # noqa: PTH113
    if isinstance(cases, str) and not is_file:
        return [cases]
    if suffix == ".json":
        ids = read_any_json(path)
        if not isinstance(ids, list) or not all(isinstance(each, str | int) for each in ids):
            raise InputError(f'{path} is no list of cases. Write it as ["a", "b"].')
        return list(map(str, ids))
    if suffix != ".xlsx":
        lines = (line.strip().strip('"') for line in read_text(path).splitlines())
        ids = [line for line in lines if line and not line.startswith("# ")]
        if not any("case" in map(column_name, re.split('[,;\t|"]', line)) for line in ids):
            return ids
    return [row["case"] for row in read_table(path, required=("case",)).rows if row["case"]]


def _cells(case: Case) -> dict[str, str]:
    cells = {column_name(column): text for column, text in case.metadata.items()}
    return {
        **case.file_cells,
        **cells,
        "case": case.id,
        "subject": case.subject,
        "study": case.study,
    }


def _key(text: str) -> str:
    """Letter case does not count, nor the `.0` that pandas adds in a column with blanks."""
    whole = _WHOLE_NUMBER.fullmatch(text := plain_name(text))
    return whole[1] if whole else text.casefold()


def _meant(column: str, typed: Iterable[str], present: set[str]) -> list[str]:
    """The values in a column that were asked for. A comma parts values, unless one holds it."""
    spellings: dict[str, list[str]] = {}
    for value in sorted(present):
        spellings.setdefault(_key(value), []).append(value)
    found: list[str] = []
    for text in typed:
        parts = [text] if _key(text) in spellings else [p for p in text.split(",") if p.strip()]
        for part in map(str.strip, parts or [text]):
            if column in ("case", "subject") and part in present:
                found.append(part)
            elif _key(part) in spellings:
                found += spellings[_key(part)]
            elif column == "case":
                raise unknown_choice("case", part, sorted(present))
            else:
                values = listing(
                    (value or "(blank)" for value in sorted(present)), _MOST_VALUES_LISTED
                )
                raise InputError(f"No case has {column}={part}. Choose among: {values}.")
    if not found:
        raise InputError(f"No {column} was named, so no case is left. Name at least one.")
    return sorted(set(found))


def _kept(dataset: Dataset, conditions: Conditions) -> Dataset:
    rows = {case.id: _cells(case) for case in (*dataset.incomplete, *dataset.cases)}
    columns = list(
        dict.fromkeys(["case", "subject", "study", *(c for r in rows.values() for c in r)])
    )
    wanted = {}
    for column, typed in conditions.items():
        if column not in columns:
            raise InputError(
                f"{dataset.name} has no column '{column}' with a value in it. Choose among: "
                f"{listing(columns, _MOST_VALUES_LISTED)}."
            )
        wanted[column] = _meant(column, typed, {row.get(column, "") for row in rows.values()})
    allowed = {column: set(values) for column, values in wanted.items()}
    left_out = {
        case
        for case, row in rows.items()
        if any(row.get(column, "") not in values for column, values in allowed.items())
    }
    described = " and ".join(
        "a list of ids" if column == "case" else f"{column}={listing(values)}"
        for column, values in wanted.items()
    )
    if left_out == rows.keys():
        raise InputError(f"No case of {dataset.name} matches {described}. Leave out a condition.")
    cases = tuple(case for case in dataset.cases if case.id not in left_out)
    note = f"Narrowed to {len(cases)} of {len(dataset)} cases by {described}."
    return replace(
        dataset,
        cases=cases,
        incomplete=tuple(case for case in dataset.incomplete if case.id not in left_out),
        modalities=dataset.modalities if dataset.modalities_named else shared_modalities(cases),
        sources=dataset.sources and (*dataset.sources, f"where {json.dumps(wanted)}"),
        notes=(*dataset.notes, note),
        problems=tuple(each for each in dataset.problems if _bears_on(each, left_out)),
    )


def _bears_on(problem: Problem, left_out: set[str]) -> bool:
    """Of two cases with one id, the second may be among those that were asked for."""
    return problem.kind == "repeated-id" or not problem.cases or not left_out >= {*problem.cases}
