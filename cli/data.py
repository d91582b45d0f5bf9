"""`bench data`: list and check a data set, freeze its folds, or write it for another tool."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, listing
from .data_fetch import fetch
from .options import CasesOption, WhereOption
from .output import Job, JsonFlag, comma_list, print_json, print_table, say

if TYPE_CHECKING:
    from ..api.rater_agreement import RaterAgreement
    from ..datasets.check import Checkup
    from ..datasets.dataset import Dataset
    from ..datasets.splits.making import Split

JOB = Job.DATA

app = typer.Typer(
    help="Fetch, draft, check, split or export a data set, or compare its raters.",
    no_args_is_help=True,
)
app.command()(fetch)

_SOURCE_HELP = "A built-in name, a folder, a manifest or a dataset.toml. Several are pooled."
_SPLIT_HELP = "cross-study, kfold, sorted-kfold, holdout, A+B:C or a split file."
_AS_IN_SCORE = "As in `bench score`."

Sources = Annotated[list[str] | None, typer.Argument(metavar="DATASET...", help=_SOURCE_HELP)]
MoreSources = Annotated[
    list[str] | None, typer.Option("--dataset", help="The same as DATASET, as in `bench run`.")
]
Modalities = Annotated[
    str | None, typer.Option(metavar="A,B", help="Default: those that every case has.")
]
Folds = Annotated[
    int | None, typer.Option(help="How many. Default: one per study for cross-study, or else 5.")
]
Seed = Annotated[int, typer.Option(help="Another seed gives other folds.")]


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="It holds scans and masks, at any depth.")],
    out: Annotated[Path, typer.Option(metavar="MANIFEST", help="A new .csv or .tsv file.")],
    json: JsonFlag = False,
) -> None:
    """Draft a manifest from the names of a folder's files."""
    from ..api.data import init_dataset

    draft = init_dataset(folder, out)
    if json:
        print_json(draft.document())
    for remark in draft.remarks:
        say(remark)
    say(f"Wrote {out}. Correct it, and then give it to `bench data check`.")


@app.command()
def check(
    sources: Sources = None,
    dataset: MoreSources = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    modalities: Modalities = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page with a picture of each case.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List every problem in a data set, and its lesion volumes by study. Exits 1 on an error."""
    from ..api.data import check_dataset

    named = _named(sources, dataset)
    checkup = check_dataset(
        named, modalities=comma_list(modalities), where=where, cases=cases, report=report
    )
    if json:
        print_json(checkup.document())
    else:
        _print_checkup(checkup)
    if checkup.errors:
        raise typer.Exit(1)


@app.command("split")
def freeze(
    sources: Sources = None,
    dataset: MoreSources = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    split: Annotated[str, typer.Option(help=_SPLIT_HELP)] = "cross-study",
    folds: Folds = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to save them, as JSON.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Make folds, or verify those in a file, and save them for `bench run --split FILE`."""
    from ..datasets.loading import load_dataset
    from ..datasets.splits.making import make_split

    if out and out.suffix.lower() != ".json":
        raise InputError(f"A split is saved as JSON, and {out} is not. End its name in .json.")
    loaded = load_dataset(_named(sources, dataset), where=where, cases=cases)
    made = make_split(loaded, split, folds=folds, seed=seed)
    if out:
        made.save(out)
    remarks = [*loaded.notes, *made.notes]
    for remark in remarks:
        say(remark)
    if json:
        print_json({**made.document(), "remarks": remarks})
    else:
        _print_folds(loaded, made)
    say(f"Wrote {out}" if out else "Nothing was saved. To keep these folds, add --out FILE.")


@app.command()
def export(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="New or empty: nnUNet_raw/Dataset501_Name.")
    ],
    sources: Sources = None,
    dataset: MoreSources = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    format: Annotated[str, typer.Option(help="Only nnunet so far.")] = "nnunet",
    split: Annotated[
        str | None, typer.Option(help=f"{_SPLIT_HELP} Default: cross-study; kfold for one study.")
    ] = None,
    folds: Folds = None,
    seed: Seed = 0,
    modalities: Modalities = None,
    json: JsonFlag = False,
) -> None:
    """Write a data set and its folds for nnU-Net."""
    from ..api.data import export_dataset

    written = export_dataset(
        _named(sources, dataset),
        out,
        format=format,
        split=split,
        folds=folds,
        seed=seed,
        modalities=comma_list(modalities),
        where=where,
        cases=cases,
    )
    if json:
        print_json(written.document())
    else:
        _print_folds(written.dataset, written.split)
    say(
        f"Wrote {out}. After nnUNetv2_plan_and_preprocess, copy its splits_final.json into the "
        "data set's folder in nnUNet_preprocessed, or nnU-Net makes folds of its own."
    )


@app.command()
def raters(
    sources: Sources = None,
    dataset: MoreSources = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    by: Annotated[str, typer.Option(help="How the consensus is made: vote or staple.")] = "vote",
    metrics: Annotated[str | None, typer.Option(metavar="A,B", help=_AS_IN_SCORE)] = None,
    convention: Annotated[str | None, typer.Option(help=_AS_IN_SCORE)] = None,
    regions: Annotated[str | None, typer.Option(help=_AS_IN_SCORE)] = None,
    tolerance: Annotated[float, typer.Option(metavar="MM", help="For surface_dice.")] = 1.0,
    csv: Annotated[Path | None, typer.Option(help="Save a row per pair, case and region.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write the data set with the consensus as reference."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Score the raters against each other, and against their consensus."""
    from ..api.rater_agreement import rater_agreement

    agreement = rater_agreement(
        _named(sources, dataset),
        by=by,
        metrics=metrics,
        convention=convention,
        regions=regions,
        tolerance_mm=tolerance,
        where=where,
        cases=cases,
        csv=csv,
        out=out,
    )
    if json:
        print_json(agreement.document())
    else:
        _print_agreement(agreement)
    for remark in agreement.remarks:
        say(f"Remark: {remark}")
    if out:
        say(f"Wrote {out}. As a data set, it has the consensus as its reference.")


def _named(sources: list[str] | None, more: list[str] | None) -> list[str]:
    return [*(sources or ()), *(more or ())]


def _print_folds(dataset: "Dataset", split: "Split") -> None:
    cases = dataset.by_id
    print(f"{split.name} on {dataset.name}{' (synthetic)' if dataset.synthetic else ''}\n")
    print_table(
        ("fold", "train", "test", "test studies"),
        [
            (
                fold.name,
                str(len(fold.train)),
                str(len(fold.test)),
                listing(sorted({cases[case].study for case in fold.test}), 6),
            )
            for fold in split.folds
        ],
    )


def _print_agreement(agreement: "RaterAgreement") -> None:
    from ..benchmark.results.wording import metric_title
    from .printing.scores import summary_lines

    dataset, metrics = agreement.dataset, agreement.options.metrics
    print(
        f"Raters of {dataset.name}{' (synthetic)' * dataset.synthetic}, consensus by {agreement.by}"
    )
    print(f"Convention {agreement.options.convention}\n")
    place = {rater: index for index, rater in enumerate(agreement.raters)}
    groups = [
        (f"{rater} against {against}", region, summary)
        for (rater, against), scores in agreement.scores.items()
        if place.get(against, -1) < place[rater]
        for region, summary in scores.summary["regions"].items()
    ]
    header = ["Pair", "Region", "Cases", *map(metric_title, metrics)]
    print_table(header, summary_lines(groups, metrics))
    print("\nMeans over subjects, with 95% intervals beneath where there are five or more.")
    print("The second of a pair is its reference. --csv and --json have both orders.")


def _print_checkup(checkup: "Checkup") -> None:
    from ..datasets.check import STUDY_COLUMNS, facts, notes, study_rows, verdict

    dataset = checkup.dataset
    print(f"{dataset.name}{' (synthetic)' if dataset.synthetic else ''}")
    for title, text in facts(checkup).items():
        print(f"  {title:<12} {text}")
    print()
    print_table(STUDY_COLUMNS, study_rows(checkup))
    print()
    for note in notes(checkup):
        print(f"note: {note}")
    for problem in checkup.problems:
        cases = f" [{listing(problem.cases, 3)}]" if problem.cases else ""
        print(f"{problem.severity}{cases}: {problem.message}")
    print(verdict(checkup))
