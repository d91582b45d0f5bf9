"""`bench gate`: did my new model get worse?"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import ByOption, ColumnsOption
from .output import Job, JsonFlag, print_json

JOB = Job.JUDGE


def command(
    candidate: Annotated[
        list[Path],
        typer.Argument(help="A run, a CSV of scores or a robustness folder; one per seed."),
    ],
    against: Annotated[
        list[Path], typer.Option(metavar="BASELINE", help="The baseline. Repeat it for each seed.")
    ],
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of metrics, margins and rules.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Pass only if it is proven not to be worse.")
    ] = False,
    by: ByOption = None,
    dataset: ColumnsOption = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    markdown: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write Markdown for a pull request.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Test whether a candidate got worse than a baseline. Exits with 1 if it did."""
    from ..api.gate import gate
    from .printing.comparison import print_caveats, print_gate

    _refuse_stray_baselines(candidate)
    result = gate(
        candidate,
        against,
        policy=policy,
        strict=strict,
        junit=junit,
        markdown=markdown,
        by=by,
        dataset=dataset,
    )
    if json:
        print_json(result.document())
    else:
        print_gate(result)
    print_caveats(result.notes, result.remarks, json=json)
    if result.blocks:
        raise typer.Exit(1)


def _refuse_stray_baselines(candidates: list[Path]) -> None:
    """`--against old-*` expands to several words, and all but the first parse as candidates."""
    words = sys.argv[1:]
    option = next((i for i, word in enumerate(words) if word.startswith("--against")), len(words))
    later = {Path(word) for word in words[option + 1 :]}
    earlier = {Path(word) for word in words[:option]}
    stray = [path for path in candidates if path in later and path not in earlier]
    if stray and len(candidates) > 1:
        raise InputError(
            f"It is unclear whether {stray[0]} is a candidate or a baseline. Put the candidates "
            "first, and repeat --against for each seed of the baseline, or give it the folder "
            "that holds them."
        )
