"""Scoring what lies on disk: two files, or a folder or archive against its references."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from ..benchmark.progress import Progress
from ..benchmark.scoring.batches import region_per_label, score_cases
from ..benchmark.scoring.options import Choices, ScoringOptions
from ..benchmark.scoring.regions import PER_LABEL
from ..benchmark.scoring.scores import Scores
from ..datasets.dataset import Dataset
from ..datasets.images.volume_io import EXTENSIONS, split_extension
from ..datasets.masks.matching import Matches, match_predictions
from ..datasets.masks.references import inside_wrappers, one_mask, read_mask_folder
from ..errors import InputError
from ..storage.archives import as_folder, is_archive
from ..storage.cache import cache_root
from ..storage.files import missing_file

if TYPE_CHECKING:
    from ..benchmark.execution.tasks import Executor
    from ..benchmark.methods.runnable import MethodRecord


@dataclass(frozen=True, kw_only=True)
class Job:
    """How to go about scoring. None of it changes a score."""

    out: Path | None = None
    name: str | None = None
    """The run's name, by default that of `out`."""
    command: str = ""
    jobs: int | None = None
    cluster: "Executor | None" = None
    verify: bool = False
    progress: Progress | None = None

    @property
    def scratch(self) -> Path | None:
        """Where to unpack archives. Workers share the cache, but not the temporary folder."""
        return cache_root() if self.cluster else None


def is_mask_file(source: object) -> bool:
    """Whether this is the name of one image, and not of a folder, an archive or a data set."""
    if not isinstance(source, str | os.PathLike):
        return False
    return bool(split_extension(Path(source).name)[1]) and not Path(source).is_dir()


def _reworded(scores: Scores, old: str, new: str) -> Scores:
    """Messages name a member of an archive, and not where it was unpacked."""
    return scores._reworded(lambda message: message.replace(old, new))


def _open_references(source: str | Path) -> Dataset:
    from ..datasets.loading import is_dataset, load_dataset

    folder = Path(source).expanduser()
    is_plain_folder = str(source).strip() and folder.is_dir() and not is_dataset(source)
    if not is_plain_folder:
        return load_dataset(source)
    return replace(read_mask_folder(folder), sources=(str(folder.resolve()),))


@contextmanager
def _references(source: str | Path | Dataset, job: Job) -> Iterator[tuple[Dataset, Path | None]]:
    """The data set, and the folder into which it was unpacked if it is an archive."""
    if isinstance(source, Dataset):
        yield source, None
    elif is_archive(Path(source)):
        with as_folder(Path(source), within=job.scratch) as folder:
            yield replace(_open_references(inside_wrappers(folder)), sources=()), folder
    else:
        yield _open_references(source), None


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


def _score_matches(
    matches: Matches, dataset: Dataset, options: ScoringOptions, job: Job, source: Path
) -> Scores:
    def scored(**keeping: Any) -> Scores:
        scores = score_cases(
            matches.files,
            dataset,
            options,
            jobs=job.jobs,
            cluster=job.cluster,
            verify=job.verify,
            progress=job.progress,
            **keeping,
        )
        if is_mask_file(source) and scores.failed:
            raise InputError(scores.rows[0].message)
        extra = tuple(path.relative_to(matches.root).as_posix() for path in matches.extra)
        return replace(
            _reworded(scores, str(matches.root), str(source)),
            extra_files=extra,
            notes=(*scores.notes, *matches.advice(source)),
            track=origin.track if origin else "automatic",
        )

    matches.require_unambiguous()
    origin = _interactive_origin(matches.files.values())
    if job.out is None:
        return scored()
    from ..benchmark.runs.mask_runs import store_run

    masks = (path for case in dataset.cases for path in case.masks)
    return store_run(
        lambda folder: scored(copy_to=folder.prediction),
        dataset,
        job.out,
        inputs=[*matches.files.values(), *masks],
        name=job.name,
        budget=origin.budget if origin else None,
        locator=str(source),
        command=job.command,
    )


def _options(matches: Matches, dataset: Dataset, choices: dict[str, Any]) -> ScoringOptions:
    if choices.get("regions") == PER_LABEL:
        regions = region_per_label(matches.files, dataset, choices.get("threshold"))
        choices = {**choices, "regions": regions}
    return ScoringOptions.for_dataset(dataset, **choices)


def _refuse_mixture(mask: object, other: object) -> InputError:
    if not isinstance(other, Dataset) and not Path(str(other)).exists():
        return missing_file(Path(str(other)))
    name = other.name if isinstance(other, Dataset) else other
    return InputError(
        f"{mask} is one mask, and {name} is not. Give two mask files ({', '.join(EXTENSIONS)}), "
        "or a folder or archive of predictions and their references."
    )


def score_paths(
    predictions: Path, references: str | Path | Dataset, choices: dict[str, Any], job: Job
) -> Scores:
    """`choices` are for `ScoringOptions.for_dataset`. A fault in a single pair is an error."""
    if not predictions.exists():
        raise missing_file(predictions)
    if is_mask_file(predictions) and is_mask_file(references):
        reference = Path(str(references))
        if not reference.exists():
            raise missing_file(reference)
        dataset = one_mask(reference)
        matches = Matches(predictions, {dataset.cases[0].id: predictions}, {}, (), ())
        options = _options(matches, dataset, choices)
        return _score_matches(matches, dataset, options, replace(job, progress=None), predictions)
    if is_mask_file(predictions):
        raise _refuse_mixture(predictions, references)
    if is_mask_file(references):
        raise _refuse_mixture(references, predictions)
    with (
        _references(references, job) as (dataset, unpacked),
        as_folder(predictions, within=job.scratch) as root,
    ):
        matches = match_predictions(root, dataset.cases)
        options = _options(matches, dataset, choices)
        scores = _score_matches(matches, dataset, options, job, predictions)
    return _reworded(scores, str(unpacked), str(references)) if unpacked else scores


def store_scored_masks(
    predictions: Path,
    dataset: Dataset,
    options: ScoringOptions,
    out: Path,
    *,
    name: str | None = None,
    command: str = "",
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Scores:
    """Score a folder or an archive of masks, and keep it as the run `out`."""
    job = Job(out=out, name=name, command=command, jobs=jobs, progress=progress)
    with as_folder(predictions) as root:
        matches = match_predictions(root, dataset.cases)
        return _score_matches(matches, dataset, options, job, predictions)


def score_folders(
    predictions: str | os.PathLike[str],
    references: str | os.PathLike[str] | Dataset,
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    verify: bool = False,
    progress: bool = False,
    **choices: Unpack[Choices],
) -> Scores:
    """Score a folder or archive of masks against another, or against a data set.

    Files are matched to cases by id. No case is dropped: one whose file is missing or unusable
    gets the worst values and is listed in `Scores.failed`. `out` keeps the result as a run, and
    `jobs` limits the cores used. `choices` are as for `score`.
    """
    job = Job(
        out=None if out is None else Path(out),
        jobs=jobs,
        verify=verify,
        progress=Progress(quiet=not progress),
    )
    source = references if isinstance(references, str | Dataset) else Path(references)
    return score_paths(Path(predictions), source, dict(choices), job)
