"""Scoring every case of a data set, on several cores where that pays, or on a cluster."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...datasets.dataset import Case, Dataset
from ...datasets.images.segments import Segment
from ...datasets.images.volume_io import read_header, write_volume
from ...errors import InputError
from ..progress import Progress
from ..results.rows import CaseScore
from .cases import score_case
from .mask_labels import labels_of, region_per_segment
from .mask_sources import open_mask
from .masks import Mask, from_case
from .options import ScoringOptions
from .quirks import on_dataset
from .regions import labels_in, regions_of_labels
from .relabelling import Relabelling, relabelling_remark, with_other_labels
from .scores import Scores
from .verification import Difference, Verification, differences, verifiable

if TYPE_CHECKING:
    from ..execution.tasks import Executor, Report
    from .maps.files import CaseMaps

# Starting workers takes about a second, in which one core scores a hundred cases.
_SECONDS_WORTH_SHARING = 3.0
_SECONDS_OF_WARMING_UP = 0.5

_Outcome = tuple[list[CaseScore], list[Difference]]


@dataclass(frozen=True)
class _Task:
    """All that a worker needs for one case."""

    prediction: Path | None
    case: Case
    dataset: Dataset
    options: ScoringOptions
    verified: tuple[str, ...]
    copy_to: Path | None
    relabel: Relabelling
    maps: "CaseMaps | None"
    curves_to: Path | None


def _perform(task: _Task) -> _Outcome:
    found: list[Difference] = []

    def on_scored(prediction: Mask, reference: Mask, rows: list[CaseScore]) -> None:
        if task.copy_to:
            write_volume(task.copy_to, prediction.volume)
        if task.verified:
            scheme = task.options.scheme(task.dataset)
            found.extend(differences(prediction, reference, rows, scheme, task.verified))

    rows = score_case(
        task.prediction,
        task.case,
        task.dataset,
        task.options,
        relabel=task.relabel,
        maps=task.maps,
        curves_to=task.curves_to,
        on_scored=on_scored,
    )
    return rows, found


def _in_workers(tasks: Sequence[_Task], jobs: int | None) -> Iterator[_Outcome]:
    from concurrent.futures import BrokenExecutor

    from joblib import Parallel, cpu_count, delayed, parallel_config

    workers = min(jobs or cpu_count(), cpu_count(), len(tasks))
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(workers, return_as="generator")
    try:
        yield from parallel(delayed(_perform_in)(Path.cwd(), task) for task in tasks)
    except BrokenExecutor as error:
        from ...errors import MachineError

        raise MachineError(
            "A scoring process was killed, most likely for lack of memory, so there are no "
            "scores. Free some memory, or give --jobs 1."
        ) from error


def _perform_in(folder: Path, task: _Task) -> _Outcome:
    # Workers outlive a call, so those of an earlier one may be in another working folder.
    with chdir(folder):
        return _perform(task)


def _perform_all(tasks: Sequence[_Task], report: "Report") -> None:
    for task in tasks:
        report((task.case.id, _perform(task)))


def _paths_of(task: _Task) -> Iterator[Path]:
    yield from task.case.reference_files
    if task.prediction:
        yield task.prediction
    if task.maps:
        yield from task.maps.paths
    if task.copy_to:
        yield task.copy_to.parent


def _on_cluster(tasks: Sequence[_Task], cluster: "Executor") -> list[_Outcome]:
    from ..execution.tasks import Task

    for folder in {task.copy_to.parent for task in tasks if task.copy_to}:
        folder.mkdir(parents=True, exist_ok=True)
    reports: list[tuple[str, _Outcome]] = []
    graph = [
        Task(
            name="score masks",
            work=partial(_perform_all, batch),
            receive=reports.append,
            reads=[path for task in batch for path in _paths_of(task)],
        )
        for batch in cluster.batches(tasks)
    ]
    for _, error in cluster.perform([graph]):
        if error:
            raise error
    by_case = dict(reports)
    return [by_case[task.case.id] for task in tasks]


def _outcomes(tasks: Sequence[_Task], jobs: int | None) -> Iterator[_Outcome]:
    """In order. Without `jobs`, workers start once the first cases show that they would help."""
    started = time.monotonic()
    for done, task in enumerate(tasks):
        spent, left = time.monotonic() - started, len(tasks) - done
        slow = spent > _SECONDS_OF_WARMING_UP and spent * left > _SECONDS_WORTH_SHARING * done
        if left > 1 and (slow if jobs is None else jobs > 1):
            yield from _in_workers(tasks[done:], jobs)
            return
        yield _perform(task)


def score_cases(
    files: Mapping[str, Path],
    dataset: Dataset,
    options: ScoringOptions,
    *,
    jobs: int | None = None,
    cluster: "Executor | None" = None,
    verify: bool = False,
    progress: Progress | None = None,
    copy_to: Callable[[str], Path] | None = None,
    relabel: Relabelling | None = None,
    maps: "Mapping[str, CaseMaps] | None" = None,
    curves_to: Callable[[str], Path] | None = None,
) -> Scores:
    """Score each case against its file. `copy_to` says where to keep its mask, as it was scored."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}. Give a number from 1, or leave it out for all cores.")
    verified = verifiable(options) if verify else ()
    described = replace(dataset, cases=(), problems=())
    tasks = [
        _Task(
            files.get(case.id),
            case,
            described,
            options,
            verified,
            copy_to(case.id) if copy_to else None,
            relabel or {},
            maps.get(case.id) if maps else None,
            curves_to(case.id) if curves_to else None,
        )
        for case in dataset.cases
    ]
    rows: list[CaseScore] = []
    found: list[Difference] = []
    outcomes = _on_cluster(tasks, cluster) if cluster else _outcomes(tasks, jobs)
    steps = (progress if progress and not cluster else Progress(quiet=True)).track(tasks, "Scoring")
    for _, (case_rows, case_differences) in zip(steps, outcomes, strict=True):
        rows += case_rows
        found += case_differences
    verification = Verification(verified, len(found), max(found, default=None)) if verify else None
    notes = on_dataset(options, dataset) + ((relabelling_remark(relabel),) if relabel else ())
    return Scores(tuple(rows), options, notes=notes, verification=verification)


def _segments(paths: Iterable[Path]) -> list[tuple[Segment, ...]]:
    found = []
    for path in paths:
        with suppress(InputError):
            found.append(read_header(path).segments)
    return found


def region_per_label(
    files: Mapping[str, Path], dataset: Dataset, threshold: float | None, relabel: Relabelling
) -> dict[str, tuple[int, ...]]:
    """The data set's named labels, or the masks' named segments, or each label that they hold."""
    if dataset.labels:
        return {name: (label,) for name, label in dataset.labels.items()}
    # A file that cannot be read is passed over here, and reported when its case is scored.
    references = _segments(path for case in dataset.cases for path in case.masks)
    by_name = any(references) and threshold is None and not dataset.ignore and not relabel
    if by_name and (named := region_per_segment(references, _segments(files.values()))):
        return named
    found: set[int] = set()
    for case in dataset.cases:
        with suppress(InputError):
            reference = from_case(case, {})
            found.update(*map(labels_in, reference.label_maps))
            if case.id in files:
                source = open_mask(files[case.id])
                layers, _, _ = labels_of(source, "prediction", reference.names, threshold)
                found.update(*map(labels_in, with_other_labels(layers, relabel)[0]))
    return regions_of_labels(found - set(dataset.ignore))
