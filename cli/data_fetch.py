"""`bench data fetch`: list the open data sets, or download one."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, listing
from .output import JsonFlag, print_json, print_table, say

_COLUMNS = ("name", "content", "cases", "gigabytes", "licence", "citation")


def fetch(
    name: Annotated[str | None, typer.Argument(help="Without it, they are listed.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="New or empty. Default: NAME.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Download a data set that needs no registration. Repeat the command to resume."""
    if name is None:
        if out:
            raise InputError("Name the data set to fetch. `bench data fetch` lists them.")
        _print_choices(json)
        return
    from ..api.fetch import fetch_dataset

    dataset = fetch_dataset(name, out)
    folder = dataset.sources[0]
    for remark in dataset.notes:
        say(remark)
    if json:
        keys = ("name", "modalities", "studies", "licence", "citation")
        facts = {key: getattr(dataset, key) for key in keys}
        print_json({**facts, "out": folder, "cases": len(dataset), "remarks": dataset.notes})
    else:
        print(
            f"{dataset.name}: {len(dataset)} cases with {listing(dataset.modalities)} in {folder}"
        )
    say(f"Next: bench run --method threshold --dataset {shlex.quote(folder)}")


def _print_choices(json: bool) -> None:
    from ..datasets.downloads.catalog import DIRECTIONS, OPEN_DATASETS

    rows = [{key: getattr(dataset, key) for key in _COLUMNS} for dataset in OPEN_DATASETS]
    if json:
        print_json({"datasets": rows, "directions": DIRECTIONS})
        return
    print_table(_COLUMNS, [[str(cell) for cell in row.values()] for row in rows])
    print(f"\n`bench data fetch NAME` gives directions to {listing(DIRECTIONS)}.")
