"""The models of one of our runs, as a pretrained model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...benchmark.methods.method import Context, Method, Prediction, Scan
from ...benchmark.methods.pretrained import PretrainedMethod, in_labels, merged_labels, pretrained
from ...benchmark.methods.runnable import MethodRecord, RunnableMethod
from ...benchmark.methods.settings import file_digests
from ...benchmark.methods.trained_model import TrainedModel
from ...benchmark.runs.reopening import open_sources
from ...benchmark.runs.store import Run, RunFolder, load_run
from ...datasets.dataset import Dataset
from ...datasets.splits.folds import read_split
from ...errors import InputError, listing
from ...storage.checksums import checksums_of
from ...storage.files import digest_of
from ..apply import FoldModels, fold_models, method_of, required_modalities


class _Folds(PretrainedMethod):
    def __init__(self, method: RunnableMethod, models: Sequence[TrainedModel]) -> None:
        self._models = FoldModels(method, models)

    def predict(self, scan: Scan, context: Context) -> Prediction:
        found = self._models.predict(scan, context.device, context.progress)
        return in_labels(found, self._models.labels, context.labels)


@contextmanager
def run_model(
    path: Path,
    fold: str | None,
    named: str | type[Method] | None,
    warn: Callable[[str], None] = lambda remark: None,
) -> Iterator[RunnableMethod]:
    """All folds averaged, or one. `named` is the run's method, where `method_of` needs it."""
    run = load_run(path)
    models = fold_models(run, fold)
    method = method_of(run, named, warn)
    own, folds = method.record, [model.folder.name for model in models]
    setting_files = file_digests(models[0].settings)
    if setting_files != run.record.setting_files:
        warn(f"A file that a setting of {run.record.name} names has changed since it was trained.")
    details = {"run": run.record.name, "folds": folds, "settings": dict(models[0].settings)}
    yield pretrained(
        MethodRecord(
            id=own.id,
            source="run",
            locator=str(path),
            citation=own.citation,
            details=details | {"profile": run.record.profile, "seed": run.record.seed},
        ),
        partial(_Folds, method, models),
        replace(method.needs, modalities=required_modalities(method, models), controls=False),
        code=[own.fingerprint, own.state_hash, setting_files],
        files={model.folder.name: digest_of(checksums_of(model.folder)) for model in models},
        trained_on=frozenset().union(*(m.training_digests | m.training_scans for m in models)),
        reopen=partial(run_model, path.resolve(), fold, own.locator) if method.reopen else None,
    )


def training_studies(run: Run, fold: str | None) -> set[str]:
    """Those that trained these folds, as far as the run's scores and data set show."""
    study_of = {row.case: row.study for row in run.rows}
    folds = read_split(RunFolder(run.path).split).folds
    trained = {case for each in folds if fold in (None, each.name) for case in each.train}
    if trained - study_of.keys():
        # Cases that were never tested have no row.
        with suppress(InputError, OSError):
            study_of |= {case.id: case.study for case in open_sources(run.record.dataset.sources)}
    if trained - study_of.keys() and not (run.record.split and run.record.split.cross_study):
        return set(study_of.values())
    return {study_of[case] for case in trained if case in study_of}


def label_remarks(run: Run, dataset: Dataset) -> list[str]:
    """Refuses a data set in whose regions the model's labels would mean something else."""
    learnt = run.record.dataset
    if not any(dataset.regions.values()):
        return merged_labels(learnt.target_labels)
    known = {name.casefold(): set(labels) for name, labels in learnt.regions.items()}
    for name, labels in dataset.regions.items():
        if known.get(name.casefold()) != set(labels):
            raise InputError(
                f"{dataset.name} has the region {name} of the labels {listing(labels)}, but "
                f"{run.path} learnt {learnt.regions or 'one kind of lesion'}. Give the data set "
                "a spec with the model's labels and regions."
            )
    return []
