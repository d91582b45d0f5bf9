"""`bench analyse`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..baselines.analyses.catalogue import CONNECTOME, CONTRAST
from .output import Job, JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from ..api.analyse import Analysis

JOB = Job.RUN

app = typer.Typer(help="Run an analysis that gives a table and a figure.", no_args_is_help=True)

Source = Annotated[
    str, typer.Argument(metavar="TABLE", help="A table of input files, or demo for synthetic ones.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Where the results go.", show_default="runs/<analysis>"),
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Seeds the random splits.")]


@app.command(CONNECTOME)
def connectome(
    table: Source = "demo", out: Out = None, seed: Seed = 0, as_json: JsonFlag = False
) -> None:
    """Rate fibre trackers by how well their connectomes separate two groups.

    TABLE has the columns subject, group, and either matrix or streamlines and parcellation.
    It may have tracker, age and sex.
    """
    from ..api.analyse import analyse

    _show(analyse(CONNECTOME, table, out, seed), as_json)


@app.command(CONTRAST)
def contrast(
    table: Source = "demo",
    out: Out = None,
    permutations: Annotated[
        int, typer.Option(min=1, max=1_000_000, help="Simulated scores for each null hypothesis.")
    ] = 1000,
    least_pixels: Annotated[
        int, typer.Option(min=0, help="Drop patches of stain that are smaller than this.")
    ] = 50,
    seed: Seed = 0,
    as_json: JsonFlag = False,
) -> None:
    """Rate modalities by how well they separate stained or outlined tissues.

    TABLE has the columns role (modality, stain, mask, labels or outline), name and file.
    It may have section.
    """
    from ..api.analyse import analyse

    options = {"permutations": permutations, "least_pixels": least_pixels}
    _show(analyse(CONTRAST, table, out, seed, **options), as_json)


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def _show(analysis: "Analysis", as_json: bool) -> None:
    results, name, out = analysis.results, analysis.main_table, analysis.out
    if analysis.warning:
        say(f"Warning: {analysis.warning}")
    if as_json:
        print_json({**results.document(), "out": out})
        return
    rows = results.tables[name]
    print(f"{results.analysis} on {'synthetic data, ' * results.synthetic}{results.table}\n")
    print_table(list(rows[0]), ([_cell(value) for value in row.values()] for row in rows))
    print(f"\nTables and {name}.png are in {out}")
