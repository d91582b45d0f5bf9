"""`bench data`: check a data set, freeze its folds, or write it for another tool."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, listing, unknown_choice
from .output import JsonFlag, comma_list, print_json, print_table, say

if TYPE_CHECKING:
    from ..datasets.check import Checkup
    from ..datasets.dataset import Dataset
    from ..datasets.splits.making import Split

app = typer.Typer(help="Check a data set, freeze its folds, or export it.", no_args_is_help=True)

_SOURCE_HELP = "A built-in name, a folder, a manifest or a dataset.toml. Several are pooled."
_SPLIT_HELP = "cross-study, kfold, sorted-kfold, holdout, A+B:C or a split file."
_FORMATS = ("nnunet",)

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
def check(
    sources: Sources = None,
    dataset: MoreSources = None,
    modalities: Modalities = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page with a picture of each case.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """List every problem in a data set, and its lesion volumes by study. Exits 1 on an error."""
    from ..benchmark.metrics.catalog import CONVENTIONS
    from ..benchmark.progress import Progress
    from ..datasets.check import check_dataset
    from ..datasets.loading import open_dataset

    loaded = open_dataset(_named(sources, dataset), modalities=comma_list(modalities))
    if loaded.convention and loaded.convention not in CONVENTIONS:
        mistake = unknown_choice("convention", loaded.convention, CONVENTIONS)
        raise InputError(f"{listing(loaded.sources)}: {mistake}")
    if report and (report.is_dir() or not report.suffix):
        report /= "index.html"
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, and {report} is not. End its name in .html.")
    checkup = _with_unscorable(check_dataset(loaded, Progress().track))
    if json:
        print_json(checkup.document())
    else:
        _print_checkup(checkup)
    if report:
        from ..leaderboard.site.dataset_report import write_dataset_report

        write_dataset_report(checkup, report, Progress().track)
        say(f"Wrote {report}")
    if checkup.errors:
        raise typer.Exit(1)


@app.command("split")
def freeze(
    sources: Sources = None,
    dataset: MoreSources = None,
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
    loaded = load_dataset(_named(sources, dataset))
    made = make_split(loaded, split, folds=folds, seed=seed)
    if out:
        made.save(out)
    _say_notes(loaded, made)
    if json:
        print_json({**made.document(), "remarks": _remarks(loaded, made)})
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
    from ..benchmark.progress import Progress
    from ..datasets.export import check_export, export_nnunet
    from ..datasets.loading import load_dataset
    from ..datasets.splits.making import make_split

    if format.lower().replace("-", "") not in _FORMATS:
        raise unknown_choice("format", format, _FORMATS)
    loaded = load_dataset(_named(sources, dataset), modalities=comma_list(modalities))
    check_export(loaded, out)
    rule = split or ("cross-study" if len(loaded.studies) > 1 else "kfold")
    made = make_split(loaded, rule, folds=folds, seed=seed)
    _say_notes(loaded, made)
    export_nnunet(loaded, made, out, Progress().track)
    if json:
        written = {"out": out, "modalities": loaded.modalities}
        print_json({**written, **made.document(), "remarks": _remarks(loaded, made)})
    else:
        _print_folds(loaded, made)
    say(
        f"Wrote {out}. After nnUNetv2_plan_and_preprocess, copy its splits_final.json into the "
        "data set's folder in nnUNet_preprocessed, or nnU-Net makes folds of its own."
    )


def _with_unscorable(checkup: "Checkup") -> "Checkup":
    """Adds the references that a run would refuse, and that have no error yet."""
    from ..benchmark.runner.preflight import broken_references
    from ..benchmark.scoring.options import ScoringOptions

    dataset = checkup.dataset
    errors = (problem for problem in checkup.problems if problem.severity == "error")
    known = {case for problem in errors for case in problem.cases}
    cases = [case for case in dataset.cases if case.id not in known]
    broken = broken_references(cases, dataset, ScoringOptions.for_dataset(dataset))
    return replace(checkup, problems=(*broken, *checkup.problems))


def _named(sources: list[str] | None, more: list[str] | None) -> list[str]:
    return [*(sources or ()), *(more or ())]


def _remarks(dataset: "Dataset", split: "Split") -> list[str]:
    return [*dataset.notes, *split.notes]


def _say_notes(dataset: "Dataset", split: "Split") -> None:
    for note in _remarks(dataset, split):
        say(note)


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
