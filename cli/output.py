"""What every command shares: results on stdout, everything else on stderr."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from enum import StrEnum
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]

_UNLIMITED_WIDTH = 1000


class Job(StrEnum):
    """The groups of commands in `bench --help`."""

    JUDGE = "Score and judge"
    RUN = "Run methods"
    DATA = "Prepare data"
    HOST = "Take others' work"


def print_json(document: Mapping[str, Any]) -> None:
    from ..storage.files import json_text

    sys.stdout.write(json_text({"remarks": [], **document}))


@contextmanager
def results_only() -> Iterator[None]:
    """Send whatever a method prints to stderr, so that stdout holds the results alone."""
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def say(message: str) -> None:
    """Print a remark or a warning on stderr."""
    print(message, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print cells as plain text, never read as markup and never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)


def comma_list(text: str | None) -> list[str] | None:
    """The items of an option such as `--metrics dice,hd95`."""
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]
