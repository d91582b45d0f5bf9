"""`bench score`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..benchmark.metrics.catalog import CONVENTIONS, METRICS
from ..errors import listing
from .options import MATCH_IOU_HELP, TASK_HELP, CasesOption, SchedulerOption, WhereOption
from .output import Job, JsonFlag, print_json, say
from .printing.scores import print_lesions, print_messages, print_oracles, print_pair, print_summary

if TYPE_CHECKING:
    from ..benchmark.scoring.scores import Scores
    from ..benchmark.scoring.verification import Verification

JOB = Job.JUDGE

_WHAT, _MASKS, _OUTPUT = "What to score", "Masks that are otherwise refused", "Output"


def _option(matrix: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=matrix)


def _verdict(checked: "Verification") -> str:
    if checked.largest is None:
        return "MedPy verified nothing: it scores no case with an empty or missing mask."
    largest = checked.largest
    place = f" ({largest.metric} of {largest.case}, {largest.region})" * bool(largest.size)
    return (
        f"MedPy {'agrees' if checked.agrees else 'DISAGREES'} on {checked.n_values} values of "
        f"{', '.join(checked.metrics)}. Largest difference: {largest.size:.2g}{place}."
    )


def _show(scores: "Scores", *, as_json: bool, one_pair: bool, lesions: bool) -> None:
    if as_json:
        print_json(scores.document())
        print_messages(scores.rows)
    else:
        (print_pair if one_pair else print_summary)(scores.rows, scores.options)
        if lesions:
            print_lesions(scores.rows)
        if scores.curves:
            print_oracles(scores.curves)
    if scores.verification:
        (say if as_json else print)(_verdict(scores.verification))
    for remark in scores.remarks:
        say(f"Remark: {remark}")
    if scores.extra_files:
        say(f"Extra files, which match no case: {listing(scores.extra_files)}")


def command(
    predictions: Annotated[
        Path,
        typer.Argument(metavar="PRED", help="A mask, a folder, zip or tar of masks, or a run."),
    ],
    references: Annotated[
        str | None,
        typer.Argument(
            metavar="REF", help="The reference: the same, or a data set. A run knows its own."
        ),
    ] = None,
    soft: Annotated[
        Path | None,
        _option(_WHAT, "Probability maps. With --threshold, PRED may be left out.", metavar="MAPS"),
    ] = None,
    pattern: Annotated[
        str | None,
        _option(
            _WHAT, "Only these files in PRED are predictions: '*_pred.nii.gz'.", metavar="GLOB"
        ),
    ] = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    metrics: Annotated[
        str | None,
        _option(
            _WHAT,
            f"'all', or any of {', '.join(METRICS)}. Default: the convention's set.",
            metavar="A,B",
        ),
    ] = None,
    convention: Annotated[
        str | None,
        _option(_WHAT, f"{', '.join(CONVENTIONS)}. Default: the data set's, or else medpy."),
    ] = None,
    task: Annotated[str | None, _option(_WHAT, TASK_HELP)] = None,
    regions: Annotated[
        str | None,
        _option(_WHAT, "'labels' for each label apart, 'brats', or as in whole=1+2+3,core=1+3."),
    ] = None,
    tolerance: Annotated[
        float | None, _option(_WHAT, "For surface_dice. Default: 1.", metavar="MM")
    ] = None,
    lesion_dilation: Annotated[
        int | None, _option(_WHAT, "Grow reference lesions by this many voxels to match them.")
    ] = None,
    min_lesion_mm3: Annotated[
        float | None, _option(_WHAT, "Leave out reference lesions of at most this volume.")
    ] = None,
    match_iou: Annotated[float | None, _option(_WHAT, MATCH_IOU_HELP, metavar="IOU")] = None,
    threshold: Annotated[
        float | None, _option(_MASKS, "Predictions are probability maps: above this is lesion.")
    ] = None,
    relabel: Annotated[
        list[str] | None,
        _option(_MASKS, "Read the predictions' label 3 as 4; repeatable.", metavar="3=4"),
    ] = None,
    resample: Annotated[
        bool, _option(_MASKS, "Move a prediction onto its reference's grid.", "--resample")
    ] = False,
    trust_voxel_grid: Annotated[
        bool,
        _option(_MASKS, "Compare voxels as stored, whatever the header.", "--trust-voxel-grid"),
    ] = False,
    csv: Annotated[Path | None, _option(_OUTPUT, "Save a row per case and region.")] = None,
    lesions: Annotated[
        bool, _option(_OUTPUT, "List each lesion: size, found or missed, Dice.", "--lesions")
    ] = False,
    lesions_csv: Annotated[Path | None, _option(_OUTPUT, "Save a row per lesion.")] = None,
    out: Annotated[
        Path | None, _option(_OUTPUT, "Save a run, to compare and rank.", metavar="RUN")
    ] = None,
    verify: Annotated[
        bool, _option(_OUTPUT, "Recompute with MedPy; report the largest difference.", "--verify")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(help="Cases scored at once. Default: all cores.")
    ] = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score predicted masks against their references."""
    from ..api.score_folders import score_folders
    from ..api.score_inputs import is_mask_file, is_run

    maps_alone = soft is not None and references is None and not is_run(predictions)
    if_given: dict[str, Any] = {} if tolerance is None else {"tolerance_mm": tolerance}
    scores = score_folders(
        None if maps_alone else predictions,
        str(predictions) if maps_alone else references,
        soft=soft,
        pattern=pattern,
        relabel=relabel,
        where=where,
        cases=cases,
        out=out,
        csv=csv,
        lesions_csv=lesions_csv,
        jobs=jobs,
        scheduler=scheduler,
        verify=verify,
        progress=True,
        metrics=metrics,
        convention=convention,
        task=task,
        regions=regions,
        lesions=lesions,
        lesion_dilation=lesion_dilation,
        min_lesion_mm3=min_lesion_mm3,
        match_iou=match_iou,
        threshold=threshold,
        resample=resample,
        trust_voxel_grid=trust_voxel_grid,
        **if_given,
    )
    _show(scores, as_json=as_json, one_pair=is_mask_file(predictions), lesions=lesions)
    if out:
        say(f"Saved the run in {out}")
    if scores.failed or (scores.verification and not scores.verification.agrees):
        raise typer.Exit(1)
