"""Drafting a data set's manifest, checking the data set, and writing it for another tool."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..benchmark.metrics.catalog import CONVENTIONS
from ..benchmark.progress import Progress
from ..datasets.check import Checkup, examine_dataset
from ..datasets.dataset import Dataset
from ..datasets.export import check_export, export_nnunet
from ..datasets.images.folders import list_folder
from ..datasets.loading import Sources, load_dataset, open_dataset
from ..datasets.manifest import write_manifest
from ..datasets.selection import CaseList, Where
from ..datasets.splits.making import Split, make_split, usual_split
from ..errors import InputError, listing, unknown_choice

_FORMATS = ("nnunet",)


@dataclass(frozen=True)
class Export:
    """Where `export_dataset` wrote a data set, and with which folds."""

    out: Path
    dataset: Dataset
    split: Split

    @property
    def remarks(self) -> list[str]:
        return [*self.dataset.notes, *self.split.notes]

    def document(self) -> dict[str, Any]:
        """What `bench data export --json` prints."""
        written = {"out": self.out, "modalities": self.dataset.modalities}
        return {**written, **self.split.document(), "remarks": self.remarks}


@dataclass(frozen=True)
class Draft:
    """The manifest that `init_dataset` wrote, and what to check in it."""

    out: Path
    cases: tuple[str, ...]
    left_out: tuple[str, ...]
    """The volumes below the folder that are in no row."""
    remarks: list[str]

    def document(self) -> dict[str, Any]:
        """What `bench data init --json` prints."""
        return vars(self)


def init_dataset(folder: str | Path, out: str | Path) -> Draft:
    """Draft a manifest from the names of a folder's files, as `bench data init` does.

    Cases, subjects, modalities and raters are guesses, so read it before use.

    Args:
        folder: It holds scans and masks, at any depth.
        out: The manifest to write, as CSV or TSV. An existing file is never replaced.

    Examples:
        >>> from lesionbench import init_dataset, load_dataset
        >>> case = load_dataset("demo")[0]
        >>> draft = init_dataset(case.masks[0].parent, "cases.csv")
        >>> len(load_dataset(draft.out)) == len(draft.cases)
        True
    """
    from ..datasets.layouts.detection import fits_a_layout
    from ..datasets.layouts.draft import describe_folder, guess_cases

    root, manifest = Path(folder).expanduser(), Path(out).expanduser()
    if not root.is_dir():
        raise InputError(f"{root} is not a folder. Give the one that holds the scans and masks.")
    if manifest.suffix.lower() not in (".csv", ".tsv"):
        raise InputError(f"A manifest is a table, and {manifest} is not. End its name in .csv.")
    if manifest.exists() or manifest.is_symlink():
        raise InputError(f"{manifest} exists already. Give --out another name, or delete it.")
    files = list_folder(root.resolve())
    if not files.volumes:
        raise InputError(f"{root} has no cases to list. {describe_folder(files)}")
    cases = guess_cases(files)
    listed = {path for case in cases for path in (*case.files, *case.raters.values())}
    left_out = tuple(path for path in files.volumes.values() if files.root / path not in listed)
    subjects = len({case.subject for case in cases})
    remarks = {
        f"The {len(cases)} cases were guessed to be of {subjects} subjects, in one study. Check "
        "both columns: folds leak unless all scans of a person have one subject.": True,
        f"Volumes in no row ({len(left_out)}): {listing(left_out, 5)}.": bool(left_out),
        "No file is named as a mask. Fill in the column `mask`.": not cases[0].masks,
        "`mask` is the first rater's where a case has no other. If it is a consensus, set "
        "`consensus = true` in a dataset.toml.": any(case.raters for case in cases),
        "The folder is in a known layout, and opens without a manifest. The draft has none of "
        "that layout's labels, regions, studies or corrections.": fits_a_layout(files),
    }
    write_manifest(manifest, cases)
    said = [remark for remark, holds in remarks.items() if holds]
    return Draft(manifest, tuple(case.id for case in cases), left_out, said)


def check_dataset(
    dataset: Sources | Dataset,
    *,
    modalities: Iterable[str] | None = None,
    where: Where | None = None,
    cases: CaseList | None = None,
    report: str | Path | None = None,
    progress: bool = True,
) -> Checkup:
    """Read a whole data set and list every problem, as `bench data check` does.

    Args:
        dataset: A `Dataset`, or what `load_dataset` takes. A faulty case raises no error.
        modalities: Those that methods would get. Default: all that every case has.
        where: Keep the cases with these values, as in `load_dataset`.
        cases: Keep these cases, as in `load_dataset`.
        report: An HTML file, or a folder for one, to write with a picture of each case.
        progress: Whether to show progress on stderr.

    Returns:
        The `problems`, the number of `errors` among them, each case's `lesion_ml`, and a summary
        of the `studies`. `to_frame()` has a row for each problem.

    Examples:
        >>> from lesionbench import check_dataset
        >>> check_dataset("demo", progress=False).errors
        0
    """
    loaded = open_dataset(dataset, modalities=modalities, where=where, cases=cases)
    if loaded.convention and loaded.convention not in CONVENTIONS:
        mistake = unknown_choice("convention", loaded.convention, CONVENTIONS)
        raise InputError(f"{listing(loaded.sources)}: {mistake}")
    page = None if report is None else _page(Path(report).expanduser())
    shown = Progress(quiet=not progress)
    checkup = _with_unscorable(examine_dataset(loaded, shown.track))
    if page:
        from ..leaderboard.site.dataset_report import write_dataset_report

        write_dataset_report(checkup, page, shown.track)
        shown.say(f"Wrote {page}")
    return checkup


def export_dataset(
    dataset: Sources | Dataset,
    out: str | Path,
    *,
    format: str = "nnunet",
    split: str | Path | Split | None = None,
    folds: int | None = None,
    seed: int = 0,
    modalities: Iterable[str] | None = None,
    where: Where | None = None,
    cases: CaseList | None = None,
    progress: bool = True,
) -> Export:
    """Write a data set and its folds for nnU-Net, as `bench data export` does.

    After `nnUNetv2_plan_and_preprocess`, copy `splits_final.json` from `out` into the data set's
    folder in `nnUNet_preprocessed`, or nnU-Net makes folds of its own.

    Args:
        dataset: A `Dataset`, or what `load_dataset` takes.
        out: A new or empty folder. It is written whole or not at all.
        format: Only `nnunet` so far.
        split: A `Split`, or what `make_split` takes. Default: `cross-study`; `kfold` for one study.
        folds: How many folds to make.
        seed: Another seed gives other folds.
        modalities: Those to write. Default: all that every case has.
        where: Keep the cases with these values, as in `load_dataset`.
        cases: Keep these cases, as in `load_dataset`.
        progress: Whether to show progress and remarks on stderr.

    Returns:
        The folder `out`, the `dataset`, its `split` and the `remarks` on both.

    Examples:
        >>> from lesionbench import export_dataset
        >>> written = export_dataset("demo", "Dataset501_Demo", progress=False)
        >>> (written.out / "splits_final.json").is_file()
        True
    """
    if format.lower().replace("-", "") not in _FORMATS:
        raise unknown_choice("format", format, _FORMATS)
    loaded = load_dataset(dataset, modalities=modalities, where=where, cases=cases)
    folder = Path(out).expanduser()
    check_export(loaded, folder)
    if isinstance(split, Split):
        _check_own(split, loaded, folds)
    else:
        split = make_split(loaded, split or usual_split(loaded), folds=folds, seed=seed)
    export, shown = Export(folder, loaded, split), Progress(quiet=not progress)
    for remark in export.remarks:
        shown.say(remark)
    export_nnunet(loaded, split, folder, shown.track)
    return export


def _check_own(split: Split, dataset: Dataset, folds: int | None) -> None:
    """A `Split` gets the checks of a split file: its cases, their masks, and leaks."""
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as scratch:
        path = Path(scratch, "split.json")
        split.save(path)
        try:
            make_split(dataset, path, folds=folds)
        except InputError as error:
            raise InputError(str(error).replace(str(path), repr(split.name))) from None


def _page(report: Path) -> Path:
    if report.is_dir() or not report.suffix:
        return report / "index.html"
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, and {report} is not. End its name in .html.")
    return report


def _with_unscorable(checkup: Checkup) -> Checkup:
    """Adds the references that a run would refuse, and that have no error yet."""
    from ..benchmark.runner.preflight import broken_references
    from ..benchmark.scoring.options import ScoringOptions

    dataset = checkup.dataset
    errors = (problem for problem in checkup.problems if problem.severity == "error")
    known = {case for problem in errors for case in problem.cases}
    cases = [case for case in dataset.cases if case.id not in known]
    broken = broken_references(cases, dataset, ScoringOptions.for_dataset(dataset))
    return replace(checkup, problems=(*broken, *checkup.problems))
