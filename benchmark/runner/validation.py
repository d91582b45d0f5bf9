"""Testing a model that arrives trained: what is known of its training, and its one fold."""

import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from ...datasets.dataset import Dataset, narrowed
from ...datasets.fingerprint import dataset_fingerprint, for_each, scan_digests
from ...datasets.splits.making import Fold, Split
from ...errors import InputError, MachineError, listing
from ..methods.runnable import RunnableMethod
from ..methods.scans import Scans
from ..progress import Progress
from ..runs.record import TEST_ONLY, Validation
from .plan import Plan

UNKNOWN_TRAINING = Validation(
    kind="pretrained",
    remark="Pretrained: its training data are not on record, and may include these cases.",
)


@dataclass(frozen=True)
class TrainingData:
    name: str
    studies: Collection[str]
    digests: frozenset[str] = frozenset()


def training_data(dataset: Dataset) -> TrainingData:
    """Every case counts as trained on, with all its images."""
    found = for_each(lambda case: scan_digests(case, case.images).values(), dataset.cases)
    if not (digests := frozenset(digest for own in found for digest in own)):
        raise InputError(f"--trained-on {dataset.name} has no images. Give the training scans.")
    return TrainingData(dataset.name, dataset.studies, digests)


def validation_of(training: Collection[TrainingData], dataset: Dataset) -> Validation:
    """It is external only if the training data are known, and share no study with the test."""
    if not training:
        return UNKNOWN_TRAINING
    trained = f"trained on {listing(dict.fromkeys(each.name for each in training))}"
    if shared := sorted({s for each in training for s in each.studies} & {*dataset.studies}):
        remark = (
            f"Pretrained: {trained}, on none of these scans but on others of the study "
            f"{listing(shared)}, perhaps of the same subjects."
        )
        return Validation(kind="pretrained", remark=remark)
    remark = f"External validation: {trained}, and on none of these scans."
    return Validation(kind="external validation", remark=remark)


def whole_test_set(dataset: Dataset) -> Split:
    fold = Fold("all", (), tuple(case.id for case in dataset.cases))
    return Split(TEST_ONLY, dataset_fingerprint(dataset), (fold,))


def as_needed(dataset: Dataset, method: RunnableMethod, optional: Collection[str] = ()) -> Dataset:
    """With the modalities that the model declares, so that no other file is read or missed."""
    needed = [need.split("|") for need in method.needs.modalities]
    wanted = {name for options in needed for name in options} | {*optional}
    if not needed or not all({*options} & {*dataset.modalities} for options in needed):
        return dataset
    return narrowed(dataset, wanted & {*dataset.modalities})


def try_first_case(plan: Plan) -> None:
    """Only a prediction shows whether a model reads a modality that it does not declare."""
    dataset, scheme = plan.dataset, plan.scoring.scheme(plan.dataset)
    scan = Scans(dataset, scheme, plan.method.needs, 0).scan(dataset[0].id)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            plan.method.create().predict(scan, plan.context(Path(scratch), Progress(quiet=True)))
        except MachineError:
            raise
        except Exception:
            return  # The run meets this fault again, and scores it.
