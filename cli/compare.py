"""`bench compare`: paired tests, effect sizes, intervals and ranks."""

from pathlib import Path
from typing import Annotated

import typer

from .options import ByOption, ColumnsOption, PoolSeedsFlag
from .output import Job, JsonFlag, print_json

JOB = Job.JUDGE


def command(
    runs: Annotated[list[Path], typer.Argument(help="Runs, folders of runs, or tables of scores.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="What to test and rank. By default all are tested and Dice ranks."
        ),
    ] = None,
    by: ByOption = None,
    dataset: ColumnsOption = None,
    detect: Annotated[
        float | None,
        typer.Option(metavar="DIFFERENCE", help="Say how many subjects this difference needs."),
    ] = None,
    pool_seeds: PoolSeedsFlag = False,
    new_lesions: Annotated[
        bool, typer.Option("--new-lesions", help="Count new lesions between visits, from masks.")
    ] = False,
    common_cases: Annotated[
        bool, typer.Option("--common-cases", help="Leave out cases that not every entry has.")
    ] = False,
    seed: Annotated[int, typer.Option(help="For the permutations and the bootstrap.")] = 0,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the pairs.")] = None,
    json: JsonFlag = False,
) -> None:
    """Compare runs on the same cases: paired tests, effect sizes, intervals and ranks."""
    from ..api.compare import compare
    from .printing.comparison import print_caveats, print_comparison

    comparison = compare(
        runs,
        metrics=metric,
        common_cases=common_cases,
        seed=seed,
        csv=csv,
        by=by,
        dataset=dataset,
        detect=detect,
        pool_seeds=pool_seeds,
        new_lesions=new_lesions,
    )
    if json:
        print_json(comparison.document())
    else:
        print_comparison(comparison, by or ())
    print_caveats(comparison.notes, comparison.remarks, json=json)
