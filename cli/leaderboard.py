"""`bench leaderboard`."""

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
    out: Annotated[Path, typer.Option(help="A new or empty folder, or an earlier site.")],
    title: Annotated[str | None, typer.Option(help="The site's name.")] = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(help="What to rank by, as A,B. By default its challenge's metrics, or Dice."),
    ] = None,
    ranking: Annotated[
        str, typer.Option(help="rank-then-mean, mean-then-rank or significant-wins.")
    ] = "rank-then-mean",
    no_images: Annotated[
        bool, typer.Option("--no-images", help="Publish no picture of a scan or a mask.")
    ] = False,
    dataset: Annotated[
        list[str] | None,
        typer.Option(help="Where the runs' data set is now, for pictures and --by."),
    ] = None,
    case: Annotated[
        list[str] | None, typer.Option(help="Also draw this case for every entry. Repeatable.")
    ] = None,
    register: Annotated[
        bool,
        typer.Option("--register", help="Align any number of native scans for the overlap maps."),
    ] = False,
    viewer: Annotated[
        bool, typer.Option("--viewer", help="Add the viewer. That publishes every brain scan.")
    ] = False,
    by: ByOption = None,
    pool_seeds: PoolSeedsFlag = False,
    json: JsonFlag = False,
) -> None:
    """Write a static site with the ranks, figures and a page for each entry and case."""
    from ..api.leaderboard import write_leaderboard

    written = write_leaderboard(
        runs,
        out=out,
        title=title,
        metrics=metric,
        ranking=ranking,
        images=not no_images,
        dataset=dataset,
        case=case,
        register=register,
        viewer=viewer,
        by=by,
        pool_seeds=pool_seeds,
    )
    for board in written.boards:
        say(f"{board.board.title}: {', '.join(board.ranks)}")
        for line in (*board.remarks, *board.notes):
            say(f"  {line}")
    if json:
        print_json(written.document())
    else:
        print(written.index)
