"""`bench score`: two files, or a folder or archive against its references."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ..benchmark.progress import Progress
from ..benchmark.results.remarks import refuse_known_wrong
from ..benchmark.results.rows import write_lesions, write_scores
from ..benchmark.scoring.batches import region_per_label, score_cases
from ..benchmark.scoring.options import Choices, ScoringOptions
from ..benchmark.scoring.regions import PER_LABEL
from ..benchmark.scoring.relabelling import (
    Relabelling,
    RelabellingLike,
    parse_relabelling,
    relabelling_text,
)
from ..benchmark.scoring.scores import Scores
from ..datasets.dataset import Dataset
from ..datasets.images.volume_io import EXTENSIONS, split_extension
from ..datasets.masks.matching import Matches, match_predictions, picked_files
from ..datasets.masks.references import inside_wrappers, one_mask
from ..errors import InputError
from ..storage.archives import as_folder, is_archive
from ..storage.cache import cache_root
from ..storage.files import missing_file
from .invocation import cluster_at, typed_command

if TYPE_CHECKING:
    from ..benchmark.methods.runnable import MethodRecord
    from ..datasets.selection import CaseList, Where


def score_folders(
    predictions: str | os.PathLike[str],
    references: str | os.PathLike[str] | Dataset,
    *,
    pattern: str | None = None,
    relabel: RelabellingLike | None = None,
    where: "Where | None" = None,
    cases: "CaseList | None" = None,
    out: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    lesions_csv: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    verify: bool = False,
    progress: bool = False,
    **choices: Unpack[Choices],
) -> Scores:
    """Score a folder or archive of masks against its references, as `bench score` does.

    Files are matched to cases by id. No case is dropped: one whose file is missing or unusable
    gets the worst values and is listed in `Scores.failed`.

    Args:
        predictions: A folder, zip or tar of masks. One mask file goes with one reference file.
        references: The same, or a data set.
        pattern: Take only the files that fit it for predictions, as in `*_pred.nii.gz`. They may
            then lie beside their references.
        relabel: Read the predictions' labels as others, as in `{3: 4}` or `"3=4"`.
        where: Score the cases with these values, as in `load_dataset`.
        cases: Score these cases, as in `load_dataset`.
        out: A folder in which to keep the masks and scores as a run.
        csv: A table to write, with a row per case and region.
        lesions_csv: A table to write, with a row per lesion.
        jobs: How many cases to score at once. By default, one per core where that pays.
        scheduler: The address or file of a Dask scheduler to work on.
        verify: Compute the scores again with MedPy, into `Scores.verification`.
        progress: Show progress on stderr.
        **choices: What to score, as for `score`.

    Examples:
        >>> import lesionbench
        >>> finished = lesionbench.run("threshold", "demo", "holdout", progress=False)
        >>> masks = finished.path / "predictions"
        >>> scores = lesionbench.score_folders(masks, masks, metrics="dice")
        >>> scores.summary["regions"]["lesion"]["metrics"]["dice"]["mean"]
        1.0
    """
    source = Path(predictions)
    given = references if isinstance(references, str | Dataset) else os.fspath(references)
    _check_tables([Path(path) for path in (csv, lesions_csv) if path], source, given)
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs counts this machine's cores. Leave it out with --scheduler.")
    if lesions_csv:
        choices["lesions"] = True
    changes = parse_relabelling(relabel or {})
    with ExitStack() as stack:
        cluster = stack.enter_context(cluster_at(scheduler, Progress(quiet=not progress)))
        # Workers share the cache, but not the temporary folder.
        scratch = cache_root() if cluster else None
        dataset, matches, as_typed = _open(source, given, pattern, scratch, stack)
        if not (isinstance(given, Dataset) or is_mask_file(source)) or where or cases is not None:
            from ..datasets.loading import load_dataset

            # Files are matched among all cases, so that none is taken for one that is kept.
            dataset = load_dataset(dataset, where=where, cases=cases)
            matches = matches.among(dataset.by_id)
        options = _options(matches, dataset, choices, changes)
        matches.require_unambiguous()
        origin = _interactive_origin(matches.files.values())
        copy_to = None
        if out is not None:
            # Imported here, since a run's record takes longer to load than a pair to score.
            from ..benchmark.runs.writing import masks_run

            inputs = [*matches.files.values(), *(p for case in dataset.cases for p in case.masks)]
            run = stack.enter_context(masks_run(Path(out), inputs))
            copy_to = run.folder.prediction
        scores = score_cases(
            matches.files,
            dataset,
            options,
            jobs=jobs,
            cluster=cluster,
            verify=verify,
            progress=Progress(quiet=not progress or is_mask_file(source)),
            copy_to=copy_to,
            relabel=changes,
        )
        if is_mask_file(source) and scores.failed:
            raise InputError(scores.rows[0].message)
        scores = replace(
            scores._reworded(as_typed),
            extra_files=tuple(path.relative_to(matches.root).as_posix() for path in matches.extra),
            notes=(*scores.notes, *matches.advice(source)),
            track=origin.track if origin else "automatic",
        )
        if out is not None:
            budget = origin.budget if origin else None
            name = Path(out).resolve().name
            run.finish(
                name, str(source), dataset, scores, budget=budget, command=typed_command.get()
            )
            # These are no scoring options: the run's own masks must not be relabelled again.
            settings = {"pattern": pattern, "relabel": relabelling_text(changes)}
            if used := {key: text for key, text in settings.items() if text}:
                record = run.folder.read_record()
                run.folder.write_record(record.model_copy(update={"settings": used}))
    if csv or lesions_csv:
        refuse_known_wrong(scores.remarks)
    if csv:
        write_scores(Path(csv), scores.rows, scores.track, scores.notes)
    if lesions_csv:
        write_lesions(Path(lesions_csv), scores.rows)
    return scores


def is_mask_file(source: object) -> bool:
    """Whether this is the name of one image, and not of a folder, an archive or a data set."""
    if not isinstance(source, str | os.PathLike):
        return False
    return bool(split_extension(Path(source).name)[1]) and not Path(source).is_dir()


def _check_tables(tables: list[Path], *inputs: str | Path | Dataset) -> None:
    """Refuse before the work a name that would be refused after it, or that is an input's."""
    taken = {Path(name).resolve() for name in inputs if not isinstance(name, Dataset)}
    taken |= {folder / name for folder in taken for name in ("manifest.csv", "manifest.tsv")}
    for path in tables:
        if path.is_dir() or path.suffix.lower() not in (".csv", ".tsv", ".txt", ""):
            raise InputError(f"Cannot write a table to {path}. Give a file name ending in .csv.")
        if path.resolve() in taken:
            raise InputError(f"{path} is an input or is named twice. Give the table its own name.")
        taken.add(path.resolve())


def _open(
    predictions: Path,
    references: str | Dataset,
    pattern: str | None,
    scratch: Path | None,
    stack: ExitStack,
) -> tuple[Dataset, Matches, Callable[[str], str]]:
    """The references, their predictions, and what names an archive's members in a message."""
    if not predictions.exists():
        raise missing_file(predictions)
    if is_mask_file(predictions) or is_mask_file(references):
        if pattern is not None:
            raise InputError("--pattern picks masks in a folder. Leave it out for one mask.")
        dataset = _one_pair(predictions, references)
        return dataset, Matches(predictions, {dataset.cases[0].id: predictions}, {}, (), ()), str
    from ..datasets.loading import open_references

    root = stack.enter_context(as_folder(predictions, within=scratch))
    places = {str(root): str(predictions)}
    picked = [] if pattern is None else picked_files(root, pattern)
    if isinstance(references, Dataset):
        dataset = references
    elif is_archive(Path(references)):
        folder = root
        if not (picked and Path(references).resolve() == predictions.resolve()):
            folder = stack.enter_context(as_folder(Path(references), within=scratch))
        places[str(folder)] = references
        dataset = replace(open_references(inside_wrappers(folder), picked), sources=())
    else:
        dataset = open_references(references, picked)

    def as_typed(message: str) -> str:
        for unpacked, typed in places.items():
            message = message.replace(unpacked, typed)
        return message

    return dataset, match_predictions(root, dataset.cases, pattern), as_typed


def _one_pair(prediction: Path, reference: str | Dataset) -> Dataset:
    if not isinstance(reference, Dataset) and not Path(reference).exists():
        raise missing_file(Path(reference))
    if is_mask_file(prediction) and is_mask_file(reference):
        return one_mask(Path(str(reference)))
    names = [str(prediction), reference.name if isinstance(reference, Dataset) else reference]
    mask, other = names if is_mask_file(prediction) else reversed(names)
    raise InputError(
        f"{mask} is one mask, and {other} is not. Give two mask files ({', '.join(EXTENSIONS)}), "
        "or a folder or archive of predictions and their references."
    )


def _options(
    matches: Matches, dataset: Dataset, choices: Choices, relabel: Relabelling
) -> ScoringOptions:
    if choices.get("regions") == PER_LABEL:
        regions = region_per_label(matches.files, dataset, choices.get("threshold"), relabel)
        choices = {**choices, "regions": regions}
    return ScoringOptions.for_dataset(dataset, **choices)


def _interactive_origin(masks: Iterable[Path]) -> "MethodRecord | None":
    """Masks that lie in an interactive run stay in its track when they are scored again."""
    for parent in {path.resolve().parent for path in masks}:
        if parent.name == "predictions" and (parent.parent / "run.json").is_file():
            from ..benchmark.runs.store import RunFolder

            # Another tool's run.json says nothing of a track.
            with suppress(InputError):
                if (method := RunFolder(parent.parent).read_record().method).track != "automatic":
                    return method
    return None
