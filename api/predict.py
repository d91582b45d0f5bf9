"""Applying a run's models to a new scan."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..baselines.apply import fold_models, method_of, predict_scan, scan_of, with_prompts
from ..benchmark.methods.method import Method
from ..benchmark.progress import Progress
from ..benchmark.runs.store import Run, load_run
from ..datasets.images.volume import Volume
from ..datasets.images.volume_io import check_writable_format, write_volume
from ..datasets.modalities import known_modality, modality_name
from ..errors import InputError, listing, unknown_choice

Images = str | Path | Sequence[str | Path] | Mapping[str, str | Path]

_ANY = "image"
# These BIDS entities name a person, a direction or another image's space.
_ENTITY = re.compile(r"(?<![a-z0-9])(sub|ses|dir|space|from|to)-[a-z0-9]+(?=_)")
_REGISTERED = ("to", "in", "on")


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What `predict` found in a scan."""

    mask: Volume
    prediction_ml: float
    out: Path | None
    trained_on: list[str]
    """The folds whose models were trained on this very scan."""
    remarks: list[str]

    def document(self) -> dict[str, Any]:
        """What `bench predict --json` prints."""
        return {
            "mask": self.out,
            "prediction_ml": self.prediction_ml,
            "trained_on": self.trained_on,
            "remarks": self.remarks,
        }

    def _reworded(self, reword: Callable[[str], str]) -> "Segmentation":
        return replace(self, remarks=list(map(reword, self.remarks)))


def predict(
    run: Run | str | Path,
    images: Images,
    *,
    out: str | Path | None = None,
    prompts: str | Path | None = None,
    fold: str | None = None,
    method: str | type[Method] | None = None,
    device: str | None = None,
    progress: bool = True,
) -> Segmentation:
    """Apply a run's models to a new scan, as `bench predict` does.

    Args:
        run: A `Run`, or its folder.
        images: One file for each of the run's modalities: as a mapping from modality to path, or
            as paths that are named after their modality or stand in the run's order.
        out: A file to write the mask to.
        prompts: For an interactive method, a table of `x_mm`, `y_mm`, `z_mm` (RAS), `label` and
            `radius_mm`.
        fold: Use this fold's model, not the average of all.
        method: The run's method, as its class or `file.py:ClassName`, if it is your own class,
            has moved or is not installed.
        device: `cpu`, `cuda` or `cuda:N`.
        progress: Whether to show progress and remarks on stderr.

    Returns:
        The `mask` as a `Volume` on the scan's grid, its volume `prediction_ml`, the `remarks`,
        and in `trained_on` the folds that this very scan trained.

    Examples:
        >>> from lesionbench import load_dataset, predict, run
        >>> trained = run("threshold", "demo", out="runs/threshold", progress=False)
        >>> case = load_dataset("demo")[0]
        >>> images = {modality: image.path for modality, image in case.images.items()}
        >>> found = predict(trained, images, out="mask.nii.gz", progress=False)
        >>> found.mask.data.shape == case.mask.shape
        True
        >>> found.remarks
        ['This scan trained fold ... Do not report a score for it.']
    """
    path = None if out is None else Path(out).expanduser()
    if path:
        check_writable_format(path)
    stored = run if isinstance(run, Run) else load_run(run)
    models = fold_models(stored, fold)
    shown = Progress(quiet=not progress)
    remarks: list[str] = []

    def warn(remark: str) -> None:
        remarks.append(remark)
        shown.say(f"Warning: {remark}")

    files = image_files(stored.record.dataset.modalities, _as_typed(images), warn)
    scan = scan_of(stored, files)
    if path and path.exists() and any(map(path.samefile, files.values())):
        raise InputError(f"--out {path} is one of the images. Name a new file.")
    runnable = method_of(stored, method, warn)
    table = None if prompts is None else Path(prompts).expanduser()
    scan = with_prompts(scan, table, runnable, models[0].labels)
    mask = predict_scan(runnable, models, scan, device, shown)
    if path:
        write_volume(path, mask)
    digests = set(scan.images.digests().values())
    trained = [model.folder.name for model in models if digests & model.training_digests]
    if trained:
        warn(f"This scan trained fold {listing(trained)}. Do not report a score for it.")
    lesion_ml = int((mask.data != 0).sum()) * mask.grid.voxel_ml
    return Segmentation(mask, lesion_ml, path, trained, remarks)


def _as_typed(images: Images) -> list[str]:
    """As the command takes them."""

    def text(image: object) -> str:
        if not isinstance(image, str | os.PathLike):
            raise InputError(
                f"An image is of the type {type(image).__name__}. Save it, and give its path."
            )
        return str(Path(image).expanduser()) if str(image).startswith("~") else os.fspath(image)

    if isinstance(images, Mapping):
        return [f"{modality}={text(image)}" for modality, image in images.items()]
    if isinstance(images, Sequence) and not isinstance(images, str):
        return list(map(text, images))
    return [text(images)]


def image_files(
    modalities: Sequence[str], arguments: Sequence[str], warn: Callable[[str], None]
) -> dict[str, Path]:
    """Images given as `modality=path`, named after their modality, or in the run's order."""
    files: dict[str, Path] = {}
    unnamed: list[tuple[Path, list[str]]] = []
    for argument in arguments:
        typed, equals, text = argument.partition("=")
        if equals and not Path(argument).exists():
            modality = typed.casefold() if typed.casefold() in modalities else modality_name(typed)
            if modality not in modalities:
                raise unknown_choice("modality of this run", typed, modalities)
            files[modality] = Path(text).expanduser()
            continue
        path = Path(argument)
        said = _named_in(path.name, modalities)
        taken = [modality for modality in said if modality in modalities]
        if len(taken) != 1:
            unnamed.append((path, said))
            continue
        files[taken[0]] = path
        if len(said) > 1:
            warn(f"The name of {path} says {listing(said)}. It was taken as {taken[0]}.")
    lacking = [modality for modality in modalities if modality not in files]
    if len(arguments) != len(modalities) or len(lacking) != len(unnamed):
        raise InputError(
            f"This run takes one image each of {listing(modalities)}"
            + (f", and none is given for {listing(lacking)}" if lacking and not unnamed else "")
            + f". Give {' '.join(f'{modality}=FILE' for modality in modalities)}."
        )
    for modality, (path, said) in zip(lacking, unnamed, strict=True):
        # A run's own word, such as `image` or `mprage`, contradicts no name.
        if said and modality not in said and known_modality(modality) not in (None, _ANY):
            raise InputError(
                f"The name of {path} says {listing(said)}, but the model was trained on "
                f"{modality}. Give a {modality} image, or {modality}={path} if this is one."
            )
        files[modality] = path
        warn(f"{path} was taken as {modality}, by its order. To be sure, give {modality}=FILE.")
    return files


def _named_in(name: str, modalities: Sequence[str]) -> list[str]:
    """The modalities in a file's name. `T2_FLAIR` is one, and `dwi_in_t1` is no T1."""
    own = {re.sub(r"[\W_]", "", modality): modality for modality in modalities}
    name = name.casefold().replace("*", "star")
    words = re.findall(r"[^\W_]+", _ENTITY.sub("", name))
    said: list[str] = []
    start = 0
    while start < len(words):
        is_target = bool(said) and words[start - 1] in _REGISTERED
        for length in (3, 2, 1):
            text = "".join(words[start : start + length])
            found = own.get(text) or known_modality(text) or own.get(text.removesuffix("w"))
            if found and not is_target and (found != _ANY or found in modalities):
                said.append(found)
            if found:
                break
        start += length
    if re.search(r"_ce-[a-z0-9]+_", name):
        said = ["t1c" if modality == "t1" else modality for modality in said]
    return list(dict.fromkeys(said))
