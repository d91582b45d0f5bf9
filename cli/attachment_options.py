"""Options for the files that come apart from a container's image."""

from pathlib import Path
from typing import Annotated

import typer

_PANEL = "Containers"

WeightsOption = Annotated[
    Path | None,
    typer.Option(
        "--weights",
        metavar="PATH",
        help="A folder or file of weights, to mount where the contract has them.",
        rich_help_panel=_PANEL,
    ),
]
WeightsFlagOption = Annotated[
    list[str] | None,
    typer.Option(
        "--weights-flag",
        metavar="NAME[=PATH]",
        help="What an MLCube calls its weights, or a part of them, if not `weights`; repeatable.",
        rich_help_panel=_PANEL,
    ),
]
ParametersOption = Annotated[
    Path | None,
    typer.Option(
        "--parameters",
        metavar="FILE",
        help="An MLCube's parameters file.",
        rich_help_panel=_PANEL,
    ),
]
