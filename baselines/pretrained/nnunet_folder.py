"""An nnU-Net results folder, as a pretrained model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ...benchmark.methods.method import Context, Prediction, Scan
from ...benchmark.methods.pretrained import PretrainedMethod, in_labels, merged_labels, pretrained
from ...benchmark.methods.runnable import MethodRecord, RunnableMethod
from ...datasets.dataset import Dataset
from ...datasets.modalities import modality_name
from ...errors import InputError, listing
from ..networks.nnunet.results_folder import ResultsFolder, open_results_folder


class _Folds(PretrainedMethod):
    def __init__(self, folder: ResultsFolder) -> None:
        self._labels, self._method = folder.labels, folder.method()

    def predict(self, scan: Scan, context: Context) -> Prediction:
        return in_labels(self._method.predict(scan, context), self._labels, context.labels)


def open_for(
    path: Path, fold: str | None, modalities: str | Sequence[str], warn: Callable[[str], None]
) -> ResultsFolder:
    """`modalities` stand for the channels, in order, unless they include the channels' names."""
    typed = modalities.split(",") if isinstance(modalities, str) else modalities
    given = [modality_name(name) for name in typed if name.strip()]
    folder = open_results_folder(path, fold)
    if not given or {*folder.modalities} <= {*given}:
        return folder
    renamed = open_results_folder(path, fold, given)
    pairs = [pair for pair in zip(folder.modalities, given, strict=True) if pair[0] != pair[1]]
    if any(name in folder.modalities for _, name in pairs):
        raise InputError(
            f"{path} takes the channels {listing(folder.modalities)}. Keep that order in "
            "--modalities."
        )
    warn(f"nnU-Net was given {listing(f'{name} as its {own}' for own, name in pairs)}.")
    return renamed


def nnunet_model(folder: ResultsFolder) -> RunnableMethod:
    fold = folder.folds[0] if len(folder.folds) == 1 else None
    return pretrained(
        MethodRecord(
            id="nnunet",
            source="nnunet",
            locator=str(folder.path),
            citation=folder.citation,
            details={
                "configuration": folder.path.name,
                "folds": list(folder.folds),
                "channels": list(folder.modalities),
            },
        ),
        partial(_Folds, folder),
        folder.needs,
        code=folder.folds,
        files={"checkpoints and plans": folder.fingerprint},
        reopen=partial(_reopened, folder.path, fold, folder.modalities),
    )


@contextmanager
def _reopened(path: Path, fold: str | None, modalities: Sequence[str]) -> Iterator[RunnableMethod]:
    yield nnunet_model(open_results_folder(path, fold, modalities))


def nnunet_label_remarks(folder: ResultsFolder, dataset: Dataset) -> list[str]:
    """Refuses a data set in whose regions the model's labels would mean something else."""
    scored = {label for labels in dataset.regions.values() for label in labels}
    if not scored:
        return merged_labels(folder.labels)
    learnt = {
        name.casefold(): set(value) if isinstance(value, list) else {int(value)}
        for name, value in folder.model.description["labels"].items()
        if name not in ("background", "ignore")
    }
    meant = {name.casefold(): {label} for name, label in dataset.labels.items()}
    meant |= {name.casefold(): {*labels} for name, labels in dataset.regions.items()}
    own = listing(f"{name} {sorted(labels)}" for name, labels in learnt.items())
    if scored != {*folder.labels} or any(meant.get(name, v) != v for name, v in learnt.items()):
        raise InputError(
            f"{folder.path} predicts {own}, which are not the labels of {dataset.name}. Give the "
            "data set a spec with the model's labels and regions."
        )
    unchecked = f"The model's labels ({own}) were taken as the data set's of the same numbers."
    return [unchecked] * (not learnt.keys() <= meant.keys())
