"""`bench compare`: paired tests, effect sizes, intervals and ranks."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .output import Job, JsonFlag, print_json

JOB = Job.JUDGE


class By(StrEnum):
    study = "study"
    tertile = "tertile"
    size = "size"


def command(
    runs: Annotated[list[Path], typer.Argument(help="Runs, folders of runs, or tables of scores.")],
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="What to test and rank. By default all are tested and Dice ranks."
        ),
    ] = None,
    by: Annotated[
        list[By] | None, typer.Option(help="Also print the tests within and between these groups.")
    ] = None,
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

    comparison = compare(runs, metrics=metric, common_cases=common_cases, seed=seed, csv=csv)
    if json:
        print_json(comparison.document())
    else:
        print_comparison(comparison, [choice.value for choice in by or ()])
    print_caveats(comparison.notes, comparison.remarks, json=json)
