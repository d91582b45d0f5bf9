"""`bench predict`"""

from pathlib import Path
from typing import Annotated

import typer

from .output import Job, JsonFlag, print_json, results_only

JOB = Job.RUN

FoldOption = Annotated[
    str | None, typer.Option(help="Use this fold's model, not the average of all.")
]
RunMethodOption = Annotated[
    str | None,
    typer.Option(help="FILE.py:ClassName, if the run's method has moved or is not installed."),
]


def command(
    run: Annotated[Path, typer.Argument(help="A folder that `bench run` wrote.")],
    images: Annotated[
        list[str],
        typer.Argument(
            metavar="IMAGE...",
            help="One file per modality: as t1=FILE, named after it, or in the run's order.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="MASK", help="The mask to write.")],
    prompts: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="For an interactive method: a table of x_mm, y_mm, z_mm (RAS), label, radius_mm.",
        ),
    ] = None,
    fold: FoldOption = None,
    method: RunMethodOption = None,
    device: Annotated[str | None, typer.Option(help="cpu, cuda or cuda:N.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Apply a run's models to a new scan."""
    from ..api.predict import predict

    with results_only():
        found = predict(
            run, images, out=out, prompts=prompts, fold=fold, method=method, device=device
        )
    if as_json:
        print_json(found.document())
    else:
        print(f"Wrote {out}: {found.prediction_ml:.2f} ml of lesion.")
