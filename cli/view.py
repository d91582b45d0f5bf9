"""`bench view`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from .output import Job, JsonFlag, print_json, say

JOB = Job.JUDGE


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Runs, or folders of runs.")],
    dataset: Annotated[
        list[str] | None,
        typer.Option(metavar="D", help="The runs' data set if it has moved, or one with scans."),
    ] = None,
    case: Annotated[
        str | None, typer.Option(metavar="ID", help="The case to open. The worst unless given.")
    ] = None,
    metric: Annotated[
        str | None, typer.Option(metavar="NAME", help="What orders the cases. Dice unless given.")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", show_default=False, help="A free one unless given.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Print the address, and do not open it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Scroll through the runs' cases in a browser, and see where they went wrong."""
    from ..api.view import view

    viewer = view(
        runs, dataset=dataset, case=case, metric=metric, port=port, browser=not no_browser
    )
    with viewer, suppress(KeyboardInterrupt):
        for remark in viewer.remarks:
            say(remark)
        if as_json:
            print_json({"url": viewer.url, "remarks": viewer.remarks})
        else:
            print(viewer.url)
        sys.stdout.flush()
        say("Serving to this machine alone. Ctrl+C ends it.")
        viewer.wait()
