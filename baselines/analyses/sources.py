"""The table that lists an analysis's input files, and the tables that it gives back."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...storage.cache import cache_root, cached_folder
from ...storage.files import missing_file, write_json
from ...storage.tables import Table, read_table, write_table
from ...storage.text import plain_name, typed_path

DEMO = "demo"
DEMO_TABLE = "table.csv"
# Raise it with any change to what a generator writes.
_DEMO_VERSION = 1

Row = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Results:
    analysis: str
    table: Path
    synthetic: bool
    settings: Mapping[str, Any]
    tables: Mapping[str, Sequence[Row]]

    def document(self) -> dict[str, Any]:
        about = {key: value for key, value in vars(self).items() if key != "tables"}
        return {**about, **self.tables}

    def save(self, folder: Path) -> None:
        """`analysis.json`, and each table as CSV, which says so where the data are synthetic."""
        write_json(folder / "analysis.json", self.document())
        label = {"data": "synthetic"} if self.synthetic else {}
        for name, rows in self.tables.items():
            cells = ([*row.values(), *label.values()] for row in rows)
            write_table(folder / f"{name}.csv", [*rows[0], *label], cells)


def open_table(source: str, required: Sequence[str], generate: Callable[[Path], None]) -> Table:
    """The user's table, or for `demo` the one that `generate` writes into a folder."""

    def build(folder: Path) -> None:
        print("Generating synthetic input, once.", file=sys.stderr, flush=True)
        generate(folder)

    path = Path(source).expanduser()
    if source == DEMO:
        key = [generate.__module__, _DEMO_VERSION]
        path = cached_folder(cache_root(), "demo", key, build) / DEMO_TABLE
    table = read_table(path, required)
    if not table.rows:
        raise InputError(f"{path} has a header and no rows. Add a row for each input.")
    for index, row in enumerate(table.rows):
        with at_row(table, index):
            if blank := [column for column in required if not row[column]]:
                raise InputError(f"'{blank[0]}' is blank. Fill it in, or remove the row.")
    return table


@contextmanager
def at_row(table: Table, index: int) -> Iterator[None]:
    """Make an error say which line of the table it belongs to."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{table.path}, line {table.lines[index]}: {error}") from error


def file_in(table: Table, cell: str) -> Path:
    path = typed_path(table.path.parent, cell)
    if not path.is_file():
        raise missing_file(path)
    return path


def one_spelling(table: Table, column: str, blank: str = "") -> list[str]:
    """A column's cells. Those that differ only in case or spaces are spelt as the first is."""
    first: dict[str, str] = {}
    cells = (plain_name(row.get(column, "")) or blank for row in table.rows)
    return [first.setdefault(cell.casefold(), cell) for cell in cells]


def refuse_overwriting(table: Table, folder: Path, names: Sequence[str]) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give --out the name of a folder.")
    if table.path.resolve() in [(folder / f"{name}.csv").resolve() for name in names]:
        raise InputError(f"The results would replace {table.path}. Choose another --out.")
