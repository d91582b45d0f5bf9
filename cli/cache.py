"""`bench cache`: show or clear what is kept between runs."""

from typing import Annotated

import typer

from .output import Job, JsonFlag, print_json, print_table

JOB = Job.DATA

app = typer.Typer(help="Show or clear the cache. LESIONBENCH_CACHE sets its place.")


@app.callback(invoke_without_command=True)
def show(context: typer.Context, json: JsonFlag = False) -> None:
    context.obj = json
    if context.invoked_subcommand:
        return
    from ..storage.cache import cache_root
    from ..storage.cache_upkeep import find_entries, usage

    root = cache_root()
    kinds = usage(find_entries(root))
    total = sum(kind.bytes for kind in kinds)
    if json:
        print_json({"path": root, "bytes": total, "kinds": [vars(kind) for kind in kinds]})
    elif kinds:
        print(f"The cache at {root} holds {_size(total)}. `bench cache clear` empties it.\n")
        rows = [(kind.kind, str(kind.entries), _size(kind.bytes)) for kind in kinds]
        print_table(("kind", "entries", "size"), rows)
    else:
        print(f"The cache at {root} is empty.")


@app.command()
def clear(
    context: typer.Context,
    kinds: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KIND]...", help="As `bench cache` lists them. Default: all."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Remove cached results, which are made again when needed. Other files there stay."""
    from ..errors import unknown_choice
    from ..storage.cache import cache_root
    from ..storage.cache_upkeep import find_entries, remove, usage

    root = cache_root()
    entries = find_entries(root)
    for kind in kinds or ():
        if kind not in entries:
            raise unknown_choice("kind of cache entry", kind, entries)
    chosen = {kind: entries[kind] for kind in kinds or entries}
    freed = sum(kind.bytes for kind in usage(chosen))
    remove(chosen)
    if json or context.obj:
        print_json({"path": root, "freed_bytes": freed})
    else:
        print(f"Freed {_size(freed)} in {root}.")


def _size(count: int) -> str:
    from rich.filesize import decimal

    return decimal(count)
