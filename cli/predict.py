"""`bench predict`"""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, listing
from .output import JsonFlag, print_json, results_only, say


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
    fold: Annotated[
        str | None, typer.Option(help="Use this fold's model, not the average of all.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(help="FILE.py:ClassName, if the run's method has moved or is not installed."),
    ] = None,
    device: Annotated[str | None, typer.Option(help="cpu, cuda or cuda:N.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Apply a run's models to a new scan."""
    from ..baselines.apply import (
        fold_models,
        method_of,
        predict_scan,
        scan_of,
        with_prompts,
    )
    from ..benchmark.progress import Progress
    from ..benchmark.runs.store import load_run
    from ..datasets.image_arguments import image_files
    from ..datasets.images.volume_io import check_writable_format, write_volume

    check_writable_format(out)
    stored = load_run(run)
    models = fold_models(stored, fold)
    remarks: list[str] = []

    def warn(remark: str) -> None:
        remarks.append(remark)
        say(f"Warning: {remark}")

    files = image_files(stored.record.dataset.modalities, images, warn)
    scan = scan_of(stored, files)
    if out.exists() and any(out.samefile(path) for path in files.values()):
        raise InputError(f"--out {out} is one of the images. Name a new file.")
    with results_only():
        runnable = method_of(stored, method, warn)
        scan = with_prompts(scan, prompts, runnable, models[0].labels)
        mask = predict_scan(runnable, models, scan, device, Progress())
    write_volume(out, mask)
    digests = set(scan.images.digests().values())
    trained = [model.folder.name for model in models if digests & model.training_digests]
    if trained:
        warn(f"This scan trained fold {listing(trained)}. Do not report a score for it.")
    lesion_ml = int((mask.data != 0).sum()) * mask.grid.voxel_ml
    if as_json:
        print_json(
            {"mask": out, "prediction_ml": lesion_ml, "trained_on": trained, "remarks": remarks}
        )
    else:
        print(f"Wrote {out}: {lesion_ml:.2f} ml of lesion.")
