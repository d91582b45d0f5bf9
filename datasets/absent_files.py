"""The files that a data set names and the disk lacks."""

from collections.abc import Collection, Iterable
from pathlib import Path

from ..errors import InputError, nearest
from .dataset import Dataset, first_of

# Looking for a near name is slow in a large folder, and many missing files have one cause.
_MOST_SUGGESTIONS = 20


def absent_files(dataset: Dataset, paths: Iterable[Path]) -> dict[Path, str]:
    """A message for each of `paths` that is not a file."""
    absent = [path for path in paths if not path.is_file()]
    if not absent:
        return {}
    taken = {part for case in dataset.cases for path in case.files for part in (path, path.parent)}
    return {
        path: _message(path, _meant(path, taken) if index < _MOST_SUGGESTIONS else None)
        for index, path in enumerate(absent)
    }


def require_files(dataset: Dataset) -> None:
    """Raise for a missing mask, or image of a chosen modality, before any is read."""
    needed = dict.fromkeys(
        path
        for case in dataset.cases
        for path in (
            *case.reference_files,
            *(case.images[name].path for name in dataset.modalities),
        )
    )
    if messages := list(absent_files(dataset, needed).values()):
        raise InputError(first_of(messages))


def _meant(path: Path, taken: Collection[Path]) -> Path | None:
    """The nearest file that is not already another case's, or another modality's."""
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    name, *below = path.relative_to(folder).parts
    choices = [
        item.name
        for item in folder.iterdir()
        if item.joinpath(*below).is_file() and item.joinpath(*below) not in taken
        if item not in taken and item.suffix.lower() not in (".csv", ".tsv", ".xlsx", ".toml")
    ]
    choice = nearest(name, choices)
    return folder.joinpath(choice, *below) if choice else None


def _message(path: Path, meant: Path | None) -> str:
    if path.is_symlink():
        return f"{path} is a link to nothing. In a DataLad clone, run `datalad get`."
    if path.is_dir():
        return f"{path} is a folder. Name a volume; DICOM must first be converted to NIfTI."
    fix = f"Did you mean {meant}?" if meant else "Restore the file, or correct the path."
    return f"{path} does not exist. {fix}"
