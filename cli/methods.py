"""`bench methods`"""

from typing import Annotated, Any

import typer

from ..errors import InputError
from .output import JsonFlag, print_json, print_table, results_only, say


def command(
    name: Annotated[
        str | None, typer.Argument(help="Show this method alone, with its settings.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List each method with its kind, inputs and citation."""
    from ..baselines.analyses.catalogue import describe_analyses
    from ..baselines.registry import built_in_methods, describe, find_method, plugin_names

    methods: list[dict[str, Any]] = []
    analyses = describe_analyses()
    with results_only():
        names = (
            [name] if name else [*(m.id for m in built_in_methods()), *plugin_names(), *analyses]
        )
        for each in dict.fromkeys(names):
            try:
                analysis = analyses.get(each.strip().casefold())
                methods.append(analysis or describe(find_method(each)))
            except InputError as error:
                if name:
                    raise
                say(f"Warning: {error}")
    if as_json:
        print_json({"methods": methods})
        return
    print_table(
        ("method", "kind", "inputs", "evidence", "citation"),
        (
            (
                ", ".join([m["id"], *m["aliases"]]),
                m["kind"],
                ", ".join(m["inputs"]),
                m["evidence"],
                m["citation"],
            )
            for m in methods
        ),
    )
    profiles = methods[0]["profiles"]
    keys = dict.fromkeys(key for settings in profiles.values() for key in settings)
    if name and keys:
        print()
        print_table(
            ("setting", *profiles),
            ((key, *(str(each.get(key, "")) for each in profiles.values())) for key in keys),
        )
