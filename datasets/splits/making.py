"""Folds that cannot leak, made by a named rule or read from a file."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, listing, unknown_choice
from ...storage.files import missing_file
from ...storage.tables import TABLE_SUFFIXES
from ...storage.text import plain_name, read_any_json, read_bytes
from ..absent_files import require_files
from ..dataset import Dataset
from ..fingerprint import MaskFacts, fingerprint_of, for_each, mask_facts
from .fold_rules import Group, in_turn, stratified, studies_name, whole_studies
from .folds import Fold, Split, numbered, read_split, retested
from .leakage import find_ties, leaks, tied_groups
from .other_tools import foreign_json, foreign_table

__all__ = ["SPLIT_NAMES", "Fold", "Split", "make_split"]

SPLIT_NAMES = ("cross-study", "kfold", "sorted-kfold", "holdout")
_DEFAULT_FOLDS = 5
_MANY_STUDIES = 10
_SHORT_DIGEST = 12


def usual_split(dataset: Dataset) -> str:
    return "cross-study" if len(dataset.studies) > 1 else "kfold"


def make_split(
    dataset: Dataset, split: str | Path = "cross-study", *, folds: int | None = None, seed: int = 0
) -> Split:
    """Folds in which a subject's visits, and copies of one scan, are never on both sides.

    The same data set and seed give the same folds on any machine.

    Args:
        dataset: What `load_dataset` gave.
        split: `cross-study`, `kfold`, `sorted-kfold`, `holdout`, `A+B:C` (train on studies A and
            B, test on C), or a split file that `Split.save` or another tool wrote.
        folds: How many. Default: one per study for `cross-study`, or else 5.
        seed: Another seed gives other folds.

    Raises:
        InputError: The folds cannot be made, or those in the file leak or fit other data.

    Examples:
        >>> from lesionbench import load_dataset, make_split
        >>> split = make_split(load_dataset("demo"), "kfold", folds=3)
        >>> [fold.name for fold in split.folds]
        ['fold-0', 'fold-1', 'fold-2']
    """
    if folds is not None and folds < 2:
        raise InputError(f"--folds is {folds}, but it takes at least 2.")
    name = str(split).strip()
    if isinstance(split, str) and name.casefold() in SPLIT_NAMES:
        return _by_rule(dataset, name.casefold(), folds, seed)
    path = Path(split).expanduser()
    is_named_as_file = path.suffix.lower() in (".json", *TABLE_SUFFIXES)
    is_file = isinstance(split, Path) or is_named_as_file or path.is_file()
    if not is_file and ":" not in name:
        raise missing_file(path) if "/" in name else unknown_choice("split", name, SPLIT_NAMES)
    if folds is not None:
        raise InputError(f"The split {name} fixes its own folds. Leave out --folds.")
    return _from_file(dataset, path) if is_file else _between_studies(dataset, name)


def _measure(dataset: Dataset) -> dict[str, MaskFacts]:
    require_files(dataset)
    return dict(for_each(lambda case: (case.id, mask_facts(case)), dataset.cases))


def _identified(name: str, folds: Sequence[Fold], facts: Mapping[str, MaskFacts]) -> Split:
    digests = {case: mask.digest for case, mask in facts.items()}
    short = {case: digest[:_SHORT_DIGEST] for case, digest in sorted(digests.items())}
    return Split(name, fingerprint_of(digests), tuple(folds), masks=short)


def _by_rule(dataset: Dataset, rule: str, folds: int | None, seed: int) -> Split:
    study_of = {case.id: case.study for case in dataset.cases}
    if rule == "cross-study":
        _check_studies(dataset, folds)
    facts, groups = _measure(dataset), tied_groups(dataset, find_ties(dataset))
    notes = []
    if rule == "cross-study":
        tests = whole_studies(study_of, folds or len(dataset.studies), seed)
        if folds is None and len(tests) > _MANY_STUDIES:
            notes.append(
                f"cross-study plans {len(tests)} trainings of each method here, one per study. "
                f"--folds {_DEFAULT_FOLDS} groups whole studies, and takes {_DEFAULT_FOLDS}."
            )
    else:
        count = _fold_count(dataset, len(groups), folds)
        if count < (folds or _DEFAULT_FOLDS):
            notes.append(f"With only {count} subjects, one is tested at a time.")
        sizes = {case: mask.lesion_ml(dataset.ignore) for case, mask in facts.items()}
        if rule == "sorted-kfold":
            parts = in_turn(groups, count)
        else:
            parts = stratified(groups, study_of, sizes, count, seed)
        tests = {numbered(index): part for index, part in enumerate(parts)}
        if rule == "holdout":
            tests = {rule: parts[-1]}
    made = [_fold(name, study_of.keys(), test, groups, notes) for name, test in tests.items()]
    return replace(_identified(rule, made, facts), notes=tuple(notes))


def _check_studies(dataset: Dataset, folds: int | None) -> None:
    studies = dataset.studies
    if len(studies) < 2:
        raise InputError(
            f"cross-study needs at least two studies, and {dataset.name} has only one "
            f"({listing(studies)}). Use --split kfold, or add a `study` column to a manifest."
        )
    if folds is not None and folds > len(studies):
        raise InputError(
            f"{dataset.name} has {len(studies)} studies, too few for {folds} cross-study folds. "
            f"Use --folds {len(studies)} or fewer, or --split kfold."
        )


def _fold_count(dataset: Dataset, groups: int, folds: int | None) -> int:
    if groups < (folds or 2):
        fix = f"Use --folds {groups} or fewer." if groups > 1 else "Run `bench data check` on it."
        raise InputError(
            f"{folds or 2} folds need as many subjects, and {dataset.name} has {groups} (those "
            f"who share a scan count as one). {fix}"
        )
    return folds or min(_DEFAULT_FOLDS, groups)


def _fold(
    name: str,
    candidates: Collection[str],
    test: Collection[str],
    groups: Sequence[Group],
    notes: list[str],
) -> Fold:
    """Trains on the candidates that are not tied to a test case."""
    tested = set(test)
    barred = {case for group in groups if not tested.isdisjoint(group) for case in group}
    train = sorted(set(candidates) - barred)
    if left_out := sorted(barred.intersection(candidates) - tested):
        if not train:
            raise InputError(
                f"Fold {name} has nothing to train on: {listing(left_out)} each share a subject "
                "or a scan with a test case. If they are other people, give them other subject "
                "ids; `bench data check` lists copied scans."
            )
        notes.append(
            f"Fold {name} does not train on {listing(left_out)}: each shares a subject or a scan "
            "with a test case."
        )
    return Fold(name, tuple(train), tuple(sorted(tested)))


def _between_studies(dataset: Dataset, text: str) -> Split:
    sides = [plain_name(side) for side in text.split(":")]
    if len(sides) != 2 or not all(sides):
        raise InputError(
            f"Cannot read the split '{text}'. Write A+B:C to train on studies A and B and test "
            f"on C. Studies: {listing(dataset.studies)}."
        )
    trained, tested = (_studies_named(dataset, side) for side in sides)
    if both := sorted(set(trained) & set(tested)):
        raise InputError(f"The split {text} has {listing(both)} on both sides. Keep it on one.")
    train = [case.id for case in dataset.cases if case.study in trained]
    test = [case.id for case in dataset.cases if case.study in tested]
    facts = _measure(dataset)
    notes: list[str] = []
    fold = _fold(studies_name(tested), train, test, tied_groups(dataset, find_ties(dataset)), notes)
    name = f"{'+'.join(trained)}:{'+'.join(tested)}"
    return replace(_identified(name, [fold], facts), notes=tuple(notes))


def _studies_named(dataset: Dataset, side: str) -> list[str]:
    studies = dataset.studies
    meant = {study.casefold(): study for study in studies}
    names = [side] if side in studies else [name.strip() for name in side.split("+")]
    for name in names:
        if name.casefold() not in meant:
            raise unknown_choice("study", name, studies)
    return sorted({name if name in studies else meant[name.casefold()] for name in names})


def _read(dataset: Dataset, path: Path) -> Split:
    if path.suffix.lower() == ".pkl":
        raise InputError(
            f"{path} is a pickle, which could run code if it were opened. Save its folds as JSON: "
            '[{"train": ["a", "b"], "val": ["c"]}, …].'
        )
    if path.suffix.lower() in TABLE_SUFFIXES and not read_bytes(path).lstrip().startswith(
        (b"{", b"[")
    ):
        return foreign_table(path, dataset)
    document = read_any_json(path)
    if isinstance(document, dict) and document.keys() & {"format", "folds"}:
        return read_split(path, dataset.by_id)
    return foreign_json(path, document, dataset)


def _from_file(dataset: Dataset, path: Path) -> Split:
    stored = _read(dataset, path)
    split = _identified(stored.name, stored.folds, _measure(dataset))
    if differences := list(_differences(stored, split)):
        raise InputError(
            f"{path} belongs to another data set than {dataset.name}: {'; '.join(differences)}. "
            "Use the data set that it was made for, or make a new one with `bench data split`."
        )
    ties = find_ties(dataset)
    found = [
        f"fold {fold.name} has {leak}"
        for fold in split.folds
        for leak in leaks(dataset, ties, fold.train, fold.test)
    ]
    if found:
        raise InputError(
            f"{path} leaks: {listing(found)}. Move each to one side, or make new folds with "
            "`bench data split`."
        )
    if twice := retested(split):
        raise InputError(f"{path} tests {listing(twice)} in two folds. Test each case once.")
    unused = sorted(split.masks.keys() - _ids(split))
    note = f"Cases in no fold of {path.name} ({len(unused)}) are left out: {listing(unused)}."
    return replace(split, notes=(*stored.notes, *[note] * bool(unused)))


def _ids(split: Split) -> set[str]:
    return {case for fold in split.folds for case in (*fold.train, *fold.test)}


def _differences(stored: Split, actual: Split) -> Iterator[str]:
    is_other = stored.dataset_fingerprint not in ("", actual.dataset_fingerprint)
    known = _ids(stored).union(stored.masks if is_other else ())
    if absent := sorted(known - actual.masks.keys()):
        yield f"the data set has no {listing(absent)}"
    if not is_other:
        return
    if added := sorted(actual.masks.keys() - known):
        yield f"the split has no {listing(added)}"
    changed = [case for case, now in actual.masks.items() if stored.masks.get(case, now) != now]
    if changed:
        yield f"the mask differs for {listing(changed)}"
    if not (absent or added or changed):
        yield (
            f"its fingerprint is {stored.dataset_fingerprint[:_SHORT_DIGEST]}, and that of the "
            f"masks of {listing(actual.masks)} is {actual.dataset_fingerprint[:_SHORT_DIGEST]}"
        )
