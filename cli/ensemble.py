"""`bench ensemble`"""

from pathlib import Path
from typing import Annotated

import typer

from .output import Job, JsonFlag

JOB = Job.RUN


def command(
    runs: Annotated[list[Path], typer.Argument(help="Runs on the same data set and folds.")],
    out: Annotated[Path, typer.Option(metavar="RUN", help="The new run's folder.")],
    by: Annotated[
        str, typer.Option(metavar="RULE", help="vote, staple, or mean of kept probabilities.")
    ] = "vote",
    drop_below_mm3: Annotated[
        float | None, typer.Option(metavar="V", help="Remove smaller lesions, also from one run.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="By default, the name of its folder.")
    ] = None,
    dataset: Annotated[
        list[str] | None, typer.Option(metavar="D", help="The runs' data set, if it has moved.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a new run from the stored predictions of others."""
    from ..api.ensemble import ensemble
    from .printing.runs import report

    made = ensemble(runs, out=out, by=by, drop_below_mm3=drop_below_mm3, name=name, dataset=dataset)
    if not report(made, as_json):
        raise typer.Exit(1)
