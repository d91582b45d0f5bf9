"""`bench methods`"""

from collections.abc import Iterable, Mapping, Sequence
from textwrap import fill
from typing import Annotated, Any

import typer

from .output import Job, JsonFlag, print_json, print_table, results_only

JOB = Job.RUN

_WIDTH = 100
_COLUMN_GAP = 3
_BEATS_THRESHOLD = {
    "beats the threshold baseline on real scans": "on real scans",
    "beats the threshold baseline on synthetic scans only": "synthetic only",
    "does not beat the threshold baseline": "no",
    "not measured yet": "not measured yet",
}


def command(
    name: Annotated[
        str | None, typer.Argument(help="Show this method's idea, citation and settings.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List each method with its kind and inputs, and whether it beats the threshold baseline."""
    from ..api.methods import list_methods

    with results_only():
        methods = list_methods(name)
    if as_json:
        print_json({"methods": methods})
    elif name:
        _print_method(methods[0])
    else:
        _print_wrapped(("method", "kind", "inputs", "beats threshold"), map(_row, methods))
        print("\n`bench methods NAME` shows a method's idea, citation and settings.")


def _names(method: Mapping[str, Any]) -> str:
    return ", ".join([method["id"], *method["aliases"]])


def _inputs(method: Mapping[str, Any]) -> str:
    return ", ".join(method["inputs"]).replace("|", " or ")


def _row(method: Mapping[str, Any]) -> tuple[str, ...]:
    verdict = _BEATS_THRESHOLD.get(method["evidence"], "")
    return _names(method), method["kind"], _inputs(method), verdict


def _print_method(method: Mapping[str, Any]) -> None:
    facts = {**method, "method": _names(method), "inputs": _inputs(method)}
    for key in filter(facts.get, ("method", "idea", "kind", "inputs", "evidence", "citation")):
        print(fill(facts[key], _WIDTH, initial_indent=f"{key:10}", subsequent_indent=" " * 10))
    profiles = method["profiles"]
    if keys := dict.fromkeys(key for settings in profiles.values() for key in settings):
        print()
        rows = ((key, *(str(each.get(key, "")) for each in profiles.values())) for key in keys)
        _print_wrapped(("setting", *profiles), rows)


def _print_wrapped(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The widest columns are wrapped until the table fits, also in a pipe."""
    table = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    while sum(widths) + _COLUMN_GAP * (len(widths) - 1) > _WIDTH and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    wrapped = [list(map(fill, row, widths)) for row in table]
    print_table(wrapped[0], wrapped[1:])
