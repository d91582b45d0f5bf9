"""A model that nnU-Net's own commands trained, as it lies in `nnUNet_results`."""

import hashlib
import pickle
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ....benchmark.methods.method import Context, Method, Needs, Prediction, Scan
from ....benchmark.methods.pretrained import PretrainedMethod
from ....datasets.modalities import modality_name
from ....errors import InputError, listing, unknown_choice
from ....storage.files import digest_of
from ....storage.machine_faults import raise_if_machine_failed
from ....storage.text import read_any_json
from .model import READERS, Model, build_network
from .package import CITATION, contained

_CHECKPOINT = "checkpoint_final.pth"
_DOCUMENTS = ("plans.json", "dataset.json")
_FOLD = re.compile(r"fold_(\d+|all)")
_TRAINERS = "nnunetv2.training.nnUNetTrainer"


@dataclass(frozen=True, kw_only=True)
class ResultsFolder:
    """A loaded model, and what a run records of it."""

    path: Path
    """The folder that holds `plans.json`."""
    folds: tuple[str, ...]
    modalities: tuple[str, ...]
    """One for each channel, in the model's order."""
    labels: tuple[int, ...]
    """The non-zero labels that it predicts."""
    fingerprint: str
    """Of the weights, plans and channels, wherever they lie."""
    remarks: tuple[str, ...]
    model: Model
    citation: str = CITATION

    @property
    def needs(self) -> Needs:
        return Needs(modalities=self.modalities)

    def method(self) -> Method:
        return _Trained(self)


class _Trained(PretrainedMethod):
    def __init__(self, folder: ResultsFolder) -> None:
        self._folder = folder

    def predict(self, scan: Scan, context: Context) -> Prediction:
        channels = [scan.images[modality] for modality in self._folder.modalities]
        return self._folder.model.predict(channels, scan, context.device)


def is_results_folder(path: Path) -> bool:
    """Whether it looks like a trained nnU-Net v2 configuration, or like one of its folds."""
    folder = _configuration_folder(path)
    return (folder / "plans.json").is_file() or any(folder.glob("fold_*/checkpoint_*.pth"))


def open_results_folder(
    path: Path, fold: str | None = None, modalities: Sequence[str] = ()
) -> ResultsFolder:
    """Load the model, or refuse it in one line. Call this only for a path that the user gave.

    Args:
        path: A configuration's folder, or one fold's folder in it.
        fold: Such as `0` or `all`. By default, every numbered fold that has finished.
        modalities: What to give each channel, where `dataset.json` has names such as `MRI`.
    """
    folder = _configuration_folder(path)
    if folder != path.resolve():
        fold = fold or path.resolve().name
    for name in _DOCUMENTS:
        if not (folder / name).is_file():
            raise InputError(f"{folder} has no {name}. Copy nnU-Net's results folder whole.")
    plans, description = (read_any_json(folder / name) for name in _DOCUMENTS)
    folds, remarks = _choose_folds(folder, fold)
    checkpoints = [folder / f"fold_{each}" / _CHECKPOINT for each in folds]
    with _refusing(folder):
        channels = _channels(folder, description, modalities)
        with contained():
            model = _load(folder, plans, description, checkpoints)
        labels = description.get("regions_class_order") or [
            int(np.max(value)) for name, value in description["labels"].items() if name != "ignore"
        ]
    if not READERS[plans["image_reader_writer"]]:
        remarks.append(
            "This nnU-Net reads voxels in the order that they are stored, so it suits only scans "
            "that are stored in the orientation of those that it trained on."
        )
    files = [*(folder / name for name in _DOCUMENTS), *checkpoints]
    return ResultsFolder(
        path=folder,
        folds=folds,
        modalities=channels,
        labels=tuple(sorted(set(labels) - {0})),
        fingerprint=digest_of([channels, *map(_digest, files)]),
        remarks=tuple(remarks),
        model=model,
    )


def _configuration_folder(path: Path) -> Path:
    path = path.resolve()
    is_fold = _FOLD.fullmatch(path.name) and path.is_dir() and not (path / "plans.json").exists()
    return path.parent if is_fold else path


def _choose_folds(folder: Path, fold: str | None) -> tuple[tuple[str, ...], list[str]]:
    """The folds, and remarks on those left out."""
    begun = sorted(found[1] for each in folder.iterdir() if (found := _FOLD.fullmatch(each.name)))
    finished = [each for each in begun if (folder / f"fold_{each}" / _CHECKPOINT).is_file()]
    if not finished:
        raise InputError(
            f"{folder} has no fold with a {_CHECKPOINT}. Finish its training, or copy the "
            "checkpoint that you mean to that name."
        )
    if fold is not None:
        if (name := fold.strip().removeprefix("fold_")) not in finished:
            raise unknown_choice(f"finished fold in {folder}:", fold, finished)
        return (name,), []
    chosen = tuple(each for each in finished if each != "all") or ("all",)
    others = [f"fold_{each}" for each in begun if each not in chosen]
    remark = f"nnU-Net predicted with fold {listing(chosen)}, and without {listing(others)}."
    return chosen, [remark] if others else []


def _channels(folder: Path, description: Any, given: Sequence[str]) -> tuple[str, ...]:
    declared = description.get("channel_names") or description["modality"]
    names = [modality_name(declared[index]) for index in sorted(declared, key=int)]
    if given and len(given) != len(names):
        raise InputError(
            f"{folder} takes the channels {listing(names)}. Name one modality for each, in order."
        )
    # As a data set in nnU-Net's layout names them, where several are called `zscore`.
    own = (name + f"_{index}" * (names.count(name) > 1) for index, name in enumerate(names))
    return tuple(map(modality_name, given) if given else own)


def _load(folder: Path, plans: Any, description: Any, checkpoints: Sequence[Path]) -> Model:
    from nnunetv2.utilities.plans_handling.plans_handler import PlansManager

    if (reader := plans["image_reader_writer"]) not in READERS:
        raise InputError(
            f"{folder} reads its images with {reader}, and only {listing(READERS)} are known. "
            "Predict with nnUNetv2_predict, and give its masks to `bench score`."
        )
    folds = [*map(_read_checkpoint, checkpoints)]
    configuration = folds[0]["init_args"]["configuration"]
    if PlansManager(plans).get_configuration(configuration).previous_stage_name:
        raise InputError(
            f"{folder} is the second stage of a cascade. Predict with nnUNetv2_predict, and give "
            "its masks to `bench score`."
        )
    trainer = _trainer_class(folder, folds[0]["trainer_name"])
    network = build_network(plans, description, configuration, trainer)
    for fold in folds:
        network.load_state_dict(fold["network_weights"])
    return Model(
        plans=plans,
        description=description,
        configuration=configuration,
        network=network,
        folds=[fold["network_weights"] for fold in folds],
        mirror_axes=folds[0].get("inference_allowed_mirroring_axes"),
    )


def _read_checkpoint(path: Path) -> dict[str, Any]:
    """It may hold tensors, plain data and the NumPy numbers of its log, and nothing that runs."""
    import torch

    makers = [np.float32(0).__reduce__()[0], np.empty(0).__reduce__()[0]]
    allowed: list[Any] = [np.dtype, np.ndarray, *{type(np.dtype(code)) for code in "?bBhiIlLqefd"}]
    for module in ("numpy.core.multiarray", "numpy._core.multiarray"):  # NumPy 1 and 2
        allowed += [(maker, f"{module}.{maker.__name__}") for maker in makers]  # type: ignore[union-attr]
    try:
        with torch.serialization.safe_globals(allowed):
            checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError) as error:
        raise_if_machine_failed(error, path)
        if named := re.search(r"GLOBAL (\S+)", str(error)):
            raise InputError(
                f"{path} holds a {named[1]}, and loading that could run code. If you trust it, "
                "predict with nnUNetv2_predict and give its masks to `bench score`."
            ) from error
        raise InputError(f"{path} is not a readable checkpoint. Copy it again.") from error
    checkpoint.pop("optimizer_state", None)
    return checkpoint


def _trainer_class(folder: Path, name: str) -> Any:
    """nnU-Net's own search imports every trainer's libraries, so first look for the one file."""
    from nnunetv2.utilities.find_objects import recursive_find_trainer_class_by_name

    root = Path(import_module(_TRAINERS).__path__[0])
    for file in sorted(root.rglob("*.py")):
        if f"\nclass {name}(" in file.read_text(encoding="utf-8"):
            module = ".".join([_TRAINERS, *file.relative_to(root).with_suffix("").parts])
            return getattr(import_module(module), name)
    try:
        return recursive_find_trainer_class_by_name(name)
    except (RuntimeError, ImportError) as error:
        raise InputError(
            f"{folder} was trained by {name}, which nnU-Net cannot find ({_first_line(error)}). "
            "Set nnUNet_extTrainer to the folder that defines it."
        ) from error


@contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise_if_machine_failed(error, folder)
        raise InputError(
            f"{folder} does not load as an nnU-Net v2 model ({type(error).__name__}: "
            f"{_first_line(error)}). Check that its plans, dataset.json and folds belong together."
        ) from error


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:100]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
