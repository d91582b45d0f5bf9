"""`bench report`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import ByOption, PoolSeedsFlag
from .output import Job, JsonFlag, print_json, say

JOB = Job.JUDGE


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Runs, folders of runs, or CSV files of scores."),
    ],
    out: Annotated[Path, typer.Option(help="A new or empty folder, or an earlier report.")],
    metric: Annotated[
        list[str] | None, typer.Option(help="What to show, as A,B. By default, all in the table.")
    ] = None,
    rank_by: Annotated[
        list[str] | None, typer.Option(help="What to rank by, if not as a leaderboard does.")
    ] = None,
    ranking: Annotated[
        str, typer.Option(help="rank-then-mean, mean-then-rank or significant-wins.")
    ] = "rank-then-mean",
    by: ByOption = None,
    pool_seeds: PoolSeedsFlag = False,
    dataset: Annotated[
        list[str] | None, typer.Option(help="Where the runs' data set is now.")
    ] = None,
    columns: Annotated[int, typer.Option(help="The figures' width: 1 (84 mm) or 2 (174 mm).")] = 2,
    no_images: Annotated[
        bool, typer.Option("--no-images", help="Leave out the grid of cases, which shows scans.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Write a paper's tables, figures, Methods and references."""
    from ..api.report import report

    written = report(
        runs,
        out=out,
        metrics=metric,
        rank_by=rank_by,
        ranking=ranking,
        by=by,
        pool_seeds=pool_seeds,
        dataset=dataset,
        columns=columns,
        images=not no_images,
    )
    for line in (*written.remarks, *written.notes):
        say(line)
    if json:
        print_json(written.document())
    else:
        print("\n".join(str(written.path / name) for name in written.files))
