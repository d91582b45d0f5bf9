"""Folds, and the file that holds them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError, listing
from ...storage.files import check_format, digest_of, safe_name, write_json
from ...storage.text import plain_name, read_any_json
from ..dataset import titled_html

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fold:
    """The ids of the cases to train on, and of those to test on."""

    name: str
    train: tuple[str, ...]
    test: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Fold({self.name}: {len(self.train)} to train on, {len(self.test)} to test on)"


@dataclass(frozen=True)
class Split:
    """Folds of one data set. No case is tested twice, and no subject is on both sides of a fold.

    Examples:
        >>> from lesionbench import load_dataset, make_split
        >>> split = make_split(load_dataset("demo"), "kfold", folds=3)
        >>> list(split.to_frame().columns)
        ['fold', 'role', 'case']
        >>> split.save("folds.json")
    """

    name: str
    dataset_fingerprint: str
    folds: tuple[Fold, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What a user should know about how the folds were made."""
    masks: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The start of each reference's hash, by which a changed mask can be named."""

    @property
    def fingerprint(self) -> str:
        """Covers which cases each fold trains and tests on, but no name or order."""
        return digest_of(sorted((sorted(fold.test), sorted(fold.train)) for fold in self.folds))

    def document(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "dataset_fingerprint": self.dataset_fingerprint,
            "folds": [vars(fold) for fold in self.folds],
            "masks": self.masks,
        }

    def save(self, path: Path | str) -> None:
        """Write the folds as JSON, for `make_split` and `bench run --split`."""
        write_json(Path(path), self.document())

    def __repr__(self) -> str:
        tested = sum(len(fold.test) for fold in self.folds)
        return f"Split({self.name}: {len(self.folds)} folds, {tested} test cases)"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each fold and case, whose `role` is `train` or `test`."""
        import pandas as pd

        rows = [
            (fold.name, role, case)
            for fold in self.folds
            for role, cases in (("train", fold.train), ("test", fold.test))
            for case in cases
        ]
        return pd.DataFrame(rows, columns=["fold", "role", "case"])

    def _repr_html_(self) -> str:
        import pandas as pd

        sizes = [(fold.name, len(fold.train), len(fold.test)) for fold in self.folds]
        return titled_html(repr(self), pd.DataFrame(sizes, columns=["fold", "train", "test"]))


def numbered(index: int) -> str:
    """Folds count from 0, as nnU-Net's do."""
    return f"fold-{index}"


def nnunet_folds(split: Split) -> list[dict[str, list[str]]]:
    """What `splits_final.json` holds. nnU-Net knows a case by its file name."""
    return [
        {"train": list(map(safe_name, fold.train)), "val": list(map(safe_name, fold.test))}
        for fold in split.folds
    ]


def read_split(path: Path, case_ids: Iterable[str] = ()) -> Split:
    """Read what `Split.save` wrote. `case_ids` are recognised by their file names too."""
    document = read_any_json(path)
    check_format(document if isinstance(document, dict) else {}, path, "split")
    entries, masks = document.get("folds"), document.get("masks")
    if not isinstance(entries, list) or not entries:
        raise InputError(f"{path} has no list of folds. Make one with `bench data split`.")
    ids = list(case_ids)
    meant = {safe_name(case): case for case in ids} | {case: case for case in ids}
    folds = tuple(_fold(path, index, entry, meant) for index, entry in enumerate(entries))
    if names := _repeated(fold.name for fold in folds):
        raise InputError(f"{path} has two folds named {listing(names)}. Rename one.")
    return Split(
        str(document.get("name") or path.stem),
        str(document.get("dataset_fingerprint") or "").strip().lower(),
        folds,
        masks=masks if isinstance(masks, dict) else {},
    )


def retested(split: Split) -> list[str]:
    return _repeated(case for fold in split.folds for case in fold.test)


def _repeated(names: Iterable[str]) -> list[str]:
    return sorted(name for name, count in Counter(names).items() if count > 1)


def _fold(path: Path, index: int, entry: Any, meant: Mapping[str, str]) -> Fold:
    def side(key: str) -> tuple[str, ...]:
        ids = entry.get(key) if isinstance(entry, dict) else None
        if not isinstance(ids, list) or not all(isinstance(case, str) for case in ids):
            raise InputError(
                f"{path}: fold {index} needs '{key}' to be a list of case ids, each in quotation "
                "marks."
            )
        return tuple(sorted({meant.get(case.strip(), case) for case in ids}))

    train, test = side("train"), side("test")
    if not test:
        raise InputError(f"{path}: fold {index} has nothing in 'test'. Fill or remove it.")
    return Fold(fold_name(entry, index), train, test)


def fold_name(entry: Any, index: int) -> str:
    name = entry.get("name") if isinstance(entry, dict) else None
    return ("" if name is None else plain_name(str(name))) or numbered(index)
