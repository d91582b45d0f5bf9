"""The split files of other tools: nnU-Net's, MONAI's data lists, and tables of cases."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ...errors import InputError, listing
from ...storage.tables import Table, read_table
from ..dataset import Dataset
from ..masks.matching import CaseNames
from .folds import Fold, Split, fold_name, numbered

_SIDES = {
    **dict.fromkeys(("train", "training", "tr"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "dev"), "val"),
    **dict.fromkeys(("test", "testing", "ts", "holdout"), "test"),
}
# The most telling first: columns of a table, or keys of an entry in a data list.
_NAMING = (
    "case", "case_id", "caseid", "id", "label", "mask", "seg", "image", "img", "image_path",
    "label_path", "mask_path", "file", "filename", "file_name", "path", "name", "subject",
    "subject_id", "subjectid", "participant_id", "patient", "patient_id", "patientid",
)  # fmt: skip
_FOLD_COLUMNS = ("fold", "kfold", "cv_fold", "fold_id")
_SIDE_COLUMNS = ("split", "set", "subset", "partition", "phase")
_FOLD_NUMBER = re.compile(r"(?:fold[-_ ]?)?(\d{1,6})(?:\.0)?", re.IGNORECASE)
_IN_NO_FOLD = ("", "-1", "-1.0", "na", "n/a", "nan", "none")

Sides = Mapping[str, Sequence[Any]]
"""The entries under `train`, `val` and `test`."""


def foreign_json(path: Path, document: Any, dataset: Dataset) -> Split:
    """A list of folds, lists for training and validation, or cases that each name their fold."""
    reader = _Reader(path, dataset)
    if isinstance(document, dict) and "train" in (sides := _sides(document)):
        if any(map(_has_fold, sides["train"])):
            return reader.by_fold([(entry, _stated_fold(entry)) for entry in sides["train"]])
        return reader.split({"holdout": sides})
    if (
        isinstance(document, list)
        and not any(map(_sides, document))
        and any(map(_has_fold, document))
    ):
        return reader.by_fold([(entry, _stated_fold(entry)) for entry in document])
    if isinstance(document, list) and document:
        names = [fold_name(entry, index) for index, entry in enumerate(document)]
        if len(set(names)) < len(names):
            raise InputError(f"{path} has two folds of one name: {listing(names)}. Rename one.")
        return reader.split(dict(zip(names, map(_sides, document), strict=True)))
    if isinstance(document, dict) and document and all(map(_sides, document.values())):
        return reader.split({_fold_title(key): _sides(entry) for key, entry in document.items()})
    raise InputError(
        f"{path} has no list of folds, and no list 'training'. Make one with `bench data split`."
    )


def foreign_table(path: Path, dataset: Dataset) -> Split:
    """A row per case with its fold or its side, or a row per case and fold with both."""
    table, reader = read_table(path), _Reader(path, dataset)
    fold, side = _split_columns(table)
    naming = [name for name in dict.fromkeys((*_NAMING, *table.header)) if name in table.header]
    naming = [name for name in naming if name not in (fold, side)]
    if not naming or not (fold or side):
        raise InputError(
            f"{path} has the columns {listing(table.header)}. A split needs 'case', and either "
            "'fold' (a number) or 'split' (train, val or test)."
        )
    column = next((name for name in naming if reader.knows(table, name)), naming[0])
    rows = [row for row in table.rows if not fold or row[fold].casefold() not in _IN_NO_FOLD]
    is_listed_once = len({row[column] for row in rows}) == len(rows)
    if fold and (not side or (is_listed_once and len({row[fold] for row in rows}) > 1)):
        kept = (row for row in rows if _SIDES.get(row[side or fold].casefold()) != "test")
        return reader.by_fold([(row[column], row[fold]) for row in kept])
    folds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row[side].casefold() in _SIDES:
            name = _fold_title(row[fold]) if fold else "holdout"
            folds[name][_SIDES[row[side].casefold()]].append(row[column])
        elif row[side]:
            raise InputError(
                f"{path}: the {side} of {row[column]} is '{row[side]}'. Write train, val or "
                "test, or leave it blank to leave the case out."
            )
    return reader.split(folds)


def _split_columns(table: Table) -> tuple[str, str]:
    """Those of the fold and of the side. One that stands alone is known by what it holds."""
    fold, side = (
        next((name for name in names if name in table.header), "")
        for names in (_FOLD_COLUMNS, _SIDE_COLUMNS)
    )
    if fold and side:
        return fold, side
    only = fold or side
    has_sides = only and any(_SIDES.get(row[only].casefold()) == "train" for row in table.rows)
    return ("", only) if has_sides else (only, "")


def _sides(entry: Any) -> Sides:
    pairs = entry.items() if isinstance(entry, dict) else ()
    return {
        _SIDES[key.lower()]: cases
        for key, cases in pairs
        if key.lower() in _SIDES and isinstance(cases, list)
    }


def _has_fold(entry: Any) -> bool:
    return isinstance(entry, dict) and "fold" in entry


def _stated_fold(entry: Any) -> str:
    """MONAI trains in every fold on an entry that is in none."""
    fold = str(entry["fold"]) if _has_fold(entry) else ""
    return "" if fold.casefold() in _IN_NO_FOLD else fold


def _fold_title(text: str) -> str:
    number = _FOLD_NUMBER.fullmatch(text)
    return numbered(int(number[1])) if number else text


def _names_in(entry: Any) -> list[str]:
    if isinstance(entry, dict):
        return [name for key in _NAMING for name in _names_in(entry.get(key))]
    parts = entry if isinstance(entry, list) else [entry]
    return [part.strip() for part in parts if isinstance(part, str) and part.strip()]


class _Reader:
    def __init__(self, path: Path, dataset: Dataset) -> None:
        self._path = path
        self._meant_by = cache(CaseNames(dataset.cases).meant_by)

    def knows(self, table: Table, column: str) -> bool:
        return all(self._meant_by(row[column]) for row in table.rows)

    def by_fold(self, entries: Sequence[tuple[Any, str]]) -> Split:
        """Each entry is tested in its own fold, and trained on in the others."""
        titled = [(entry, _fold_title(fold)) for entry, fold in entries]
        names = sorted({fold for _, fold in titled if fold}, key=lambda name: (len(name), name))
        odd = [name for name in names if not _FOLD_NUMBER.fullmatch(name)]
        if 0 < len(odd) < len(names):
            raise InputError(
                f"{self._path} has numbered folds, and also {listing(odd)}. Write a number there, "
                "or remove the case."
            )
        return self.split(
            {
                name: {
                    "train": [entry for entry, fold in titled if fold != name],
                    "val": [entry for entry, fold in titled if fold == name],
                }
                for name in names
            }
        )

    def split(self, folds: Mapping[str, Sides]) -> Split:
        """A lone fold is tested on its test list if the data set has it, and else on `val`."""
        if not folds:
            raise InputError(f"{self._path} puts no case in a fold. Fill them in.")
        made, notes = [], []
        for name, sides in folds.items():
            has_test = any(map(self._found, sides.get("test", ())))
            key = "test" if has_test and (len(folds) == 1 or not sides.get("val")) else "val"
            if "train" not in sides or not sides.get(key):
                raise InputError(
                    f"{self._path}: {name} needs a list of cases to train on, and one of "
                    "validation or test cases that have masks. Add them, or use --split kfold."
                )
            if sides.get("val") and sides.get("test"):
                used = "test" if key == "test" else "validation"
                notes.append(
                    f"{self._path.name} has validation and test cases; the {used} cases are scored."
                )
            made.append(Fold(name, self._ids(sides["train"]), self._ids(sides[key])))
        return Split(self._path.stem, "", tuple(made), notes=tuple(dict.fromkeys(notes)))

    def _found(self, entry: Any) -> Sequence[str]:
        return next(filter(None, map(self._meant_by, _names_in(entry))), ())

    def _ids(self, entries: Sequence[Any]) -> tuple[str, ...]:
        """A name that fits no case stays as it is, to be refused with the others."""
        ids: set[str] = set()
        for entry in entries:
            if not (names := _names_in(entry)):
                raise InputError(
                    f"{self._path}: {str(entry)[:60]!r} names no case. Give an id or a file's "
                    "name, in quotation marks if this is JSON."
                )
            ids.update(self._found(entry) or names[:1])
        return tuple(sorted(ids))
