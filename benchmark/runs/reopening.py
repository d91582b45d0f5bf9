"""Opening the data set and the folds of a stored run again."""

import os
from collections.abc import Sequence
from dataclasses import replace

from ...datasets.dataset import Dataset
from ...datasets.demo.datasets import DEMO_NAMES
from ...datasets.fingerprint import dataset_fingerprint
from ...datasets.loading import load_dataset, open_references
from ...datasets.splits.folds import Split, read_split
from ...errors import InputError
from .store import Run, RunFolder

DatasetLike = str | os.PathLike[str] | Dataset | Sequence[str | os.PathLike[str]]


def split_of(run: Run) -> Split:
    return read_split(RunFolder(run.path).split)


def dataset_of(run: Run, given: DatasetLike | None = None) -> Dataset:
    """From where the run recorded it, unless it is given. Other references are refused."""
    recorded = run.record.dataset
    advice = f"Give the data set of {run.path}, {recorded.name}, with --dataset."
    if given:
        dataset = open_sources(given)
    else:
        try:
            dataset = open_sources(recorded.sources)
        except (InputError, OSError) as error:
            raise InputError(f"The data set is not where the run recorded it. {advice}") from error
    if dataset_fingerprint(dataset) != recorded.fingerprint:
        # The run may have been made on a part of it.
        folds = split_of(run).folds if RunFolder(run.path).split.is_file() else ()
        used = {*run.scores["case"], *(case for fold in folds for case in fold.train)}
        dataset = replace(dataset, cases=tuple(case for case in dataset if case.id in used))
    if dataset_fingerprint(dataset) != recorded.fingerprint:
        raise InputError(f"{dataset.name} has other cases or references than the run had. {advice}")
    regions = {name: tuple(labels) for name, labels in recorded.regions.items()}
    return replace(dataset, labels=recorded.labels, regions=regions, ignore=tuple(recorded.ignore))


def open_sources(given: DatasetLike) -> Dataset:
    """A data set, or the plain folder of references that `bench score` also takes."""
    if isinstance(given, Dataset):
        return given
    listed = [given] if isinstance(given, str | os.PathLike) else given
    sources = [os.fspath(each) for each in listed]
    may_be_folder = len(sources) == 1 and sources[0] not in DEMO_NAMES
    return load_dataset(open_references(sources[0]) if may_be_folder else sources)
