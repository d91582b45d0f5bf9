"""`bench score`: two files, or a folder or archive against its references."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from ..benchmark.progress import Progress
from ..benchmark.results.remarks import refuse_known_wrong
from ..benchmark.results.rows import write_lesions, write_scores
from ..benchmark.scoring.batches import region_per_label, score_cases
from ..benchmark.scoring.cases import with_map_metrics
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
from ..datasets.masks.matching import Matches
from ..errors import InputError
from ..storage.cache import cache_root
from .invocation import cluster_at, typed_command
from .score_inputs import (
    Inputs,
    PathLike,
    as_run_was_scored,
    inherited_remarks,
    is_mask_file,
    source_of_masks,
)

if TYPE_CHECKING:
    from ..benchmark.methods.runnable import MethodRecord
    from ..benchmark.runs.writing import MasksRun
    from ..benchmark.scoring.maps.files import CaseMaps
    from ..datasets.selection import CaseList, Where


def score_folders(
    predictions: str | os.PathLike[str] | None,
    references: str | os.PathLike[str] | Dataset | None = None,
    *,
    soft: str | os.PathLike[str] | None = None,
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
            A run gives its masks and any probability maps. None makes the masks from `soft`, at
            `threshold`.
        references: The same, or a data set. For a run, by default the cases that it tested.
        soft: The predictions' probability maps, as a folder, an archive or one file. They add
            `pr_auc`, `brier` and `ece` to the default metrics, and their curves to `out`.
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
    source = source_of_masks(predictions, soft, choices.get("threshold"))
    if references is None:
        references, choices = as_run_was_scored(source, choices)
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
        inputs = Inputs(source, pattern, cache_root() if cluster else None, stack)
        dataset, matches = inputs.masks(given)
        matches, maps = inputs.maps(soft, matches, dataset, choices)
        if not (isinstance(given, Dataset) or is_mask_file(source)) or where or cases is not None:
            from ..datasets.loading import load_dataset

            # Files are matched among all cases, so that none is taken for one that is kept.
            dataset = load_dataset(dataset, where=where, cases=cases)
            matches = matches.among(dataset.by_id)
        options = _options(matches, maps, dataset, choices, changes)
        maps, on_maps = _in_use(maps, options, with_curves=out is not None)
        matches.require_unambiguous()
        origin = _interactive_origin(matches.files.values())
        copy_to = curves_to = None
        if out is not None:
            # Imported here, since a run's record takes longer to load than a pair to score.
            from ..benchmark.runs.writing import masks_run

            read = [*matches.files.values(), *(p for case in dataset.cases for p in case.masks)]
            run = stack.enter_context(masks_run(Path(out), read))
            copy_to, curves_to = run.folder.prediction, _curves_to(run.folder.path, maps)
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
            maps=maps,
            curves_to=curves_to,
        )
        if is_mask_file(source) and scores.failed:
            raise InputError(scores.rows[0].message)
        inherited = inherited_remarks(source, scores.notes)
        scores = replace(
            scores._reworded(inputs.as_typed),
            extra_files=tuple(path.relative_to(matches.root).as_posix() for path in matches.extra),
            notes=(*inherited, *scores.notes, *matches.advice(source), *on_maps),
            track=origin.track if origin else "automatic",
        )
        if out is not None:
            settings = {"pattern": pattern, "relabel": relabelling_text(changes)}
            _finish(run, Path(out), source, dataset, scores, origin, settings)
    if out is not None and maps:
        scores = _with_curves(scores, Path(out))
    _write_tables(scores, csv, lesions_csv)
    return scores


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


def _finish(
    run: "MasksRun",
    out: Path,
    source: Path,
    dataset: Dataset,
    scores: Scores,
    origin: "MethodRecord | None",
    settings: Mapping[str, str | None],
) -> None:
    """`settings` are no scoring options: the run's own masks must not be relabelled again."""
    budget, name = origin.budget if origin else None, out.resolve().name
    run.finish(name, str(source), dataset, scores, budget=budget, command=typed_command.get())
    if used := {key: text for key, text in settings.items() if text}:
        record = run.folder.read_record()
        run.folder.write_record(record.model_copy(update={"settings": used}))


def _write_tables(scores: Scores, csv: PathLike | None, lesions_csv: PathLike | None) -> None:
    if csv or lesions_csv:
        refuse_known_wrong(scores.remarks)
    if csv:
        write_scores(Path(csv), scores.rows, scores.track, scores.notes)
    if lesions_csv:
        write_lesions(Path(lesions_csv), scores.rows)


def _curves_to(run: Path, maps: "Mapping[str, CaseMaps]") -> Callable[[str], Path] | None:
    if not maps:
        return None
    from ..benchmark.scoring.maps.curves import curves_file

    return partial(curves_file, run)


def _in_use(
    maps: "Mapping[str, CaseMaps]", options: ScoringOptions, *, with_curves: bool
) -> "tuple[dict[str, CaseMaps], list[str]]":
    """The maps that anything is computed from, and notes on what might be expected of them."""
    beside = {case for case, each in maps.items() if each.threshold is None and not each.optional}
    used = {
        case: each
        for case, each in maps.items()
        if options.map_metrics or each.threshold is not None or (with_curves and case in beside)
    }
    notes = {
        "The probability maps were not read, as no chosen metric scores them.": beside - set(used),
        "The threshold was applied to the predictions, and not to the maps beside them.": (
            beside and options.threshold is not None
        ),
    }
    return used, [note for note, holds in notes.items() if holds]


def _with_curves(scores: Scores, out: Path) -> Scores:
    from ..benchmark.runs.store import load_run
    from ..benchmark.scoring.maps.curves import run_curves
    from ..leaderboard.run_figures import write_map_figures

    write_map_figures(load_run(out))
    return replace(scores, curves=run_curves(out, scores.rows))


def _options(
    matches: Matches,
    maps: "Mapping[str, CaseMaps]",
    dataset: Dataset,
    choices: Choices,
    relabel: Relabelling,
) -> ScoringOptions:
    threshold = choices.get("threshold")
    made = {case for case, each in maps.items() if each.threshold is not None}
    if any(not each.optional for each in maps.values()):
        choices = with_map_metrics(choices, dataset)
    if choices.get("regions") == PER_LABEL:
        masks = {case: path for case, path in matches.files.items() if case not in made}
        choices = {**choices, "regions": region_per_label(masks, dataset, threshold, relabel)}
    if made:
        # Maps carry their own threshold, and may give labels that a thresholded mask cannot.
        with suppress(InputError):
            return ScoringOptions.for_dataset(dataset, **choices)
        choices = {**choices, "threshold": None}
    return ScoringOptions.for_dataset(dataset, **choices)


def _interactive_origin(masks: Iterable[Path]) -> "MethodRecord | None":
    """Masks that lie in an interactive run stay in its track when they are scored again."""
    for parent in {folder for path in masks for folder in path.resolve().parents[:2]}:
        if (
            parent.name in ("predictions", "probabilities")
            and (parent.parent / "run.json").is_file()
        ):
            from ..benchmark.runs.store import RunFolder

            # Another tool's run.json says nothing of a track.
            with suppress(InputError):
                if (method := RunFolder(parent.parent).read_record().method).track != "automatic":
                    return method
    return None
