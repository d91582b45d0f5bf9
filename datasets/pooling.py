"""Several data sets as one, each a study of its own."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, listing
from .dataset import Case, Dataset, MaskRule, gather
from .modalities import in_usual_order

_LESION, _IGNORED = 1, 2

Relabelling = tuple[Mapping[int, int], int | None]
"""The `values` and `otherwise` of a mask rule."""


def pool(datasets: Sequence[Dataset]) -> Dataset:
    """Ids and subjects get their data set's name as a prefix. The order given changes nothing."""
    named = dict(
        sorted(zip(_study_names(datasets), datasets, strict=True), key=lambda pair: pair[0])
    )
    datasets = list(named.values())
    scheme, relabellings = _common_labels(datasets)
    cases = [
        _pooled(case, study, relabelling)
        for (study, dataset), relabelling in zip(named.items(), relabellings, strict=True)
        for case in dataset.cases
    ]
    conventions = {dataset.convention for dataset in datasets}
    notes = [f"{study}: {note}" for study, dataset in named.items() for note in dataset.notes]
    if len(conventions) > 1:
        notes.append("The data sets name different conventions, so none of them applies.")
    pooled = gather(
        "+".join(named),
        cases,
        labels=scheme.labels,
        regions=scheme.regions,
        ignore=scheme.ignore,
        convention=conventions.pop() if len(conventions) == 1 else None,
        licence=_joined(dataset.licence for dataset in datasets),
        citation=_joined(dataset.citation for dataset in datasets),
        synthetic=any(dataset.synthetic for dataset in datasets),
        sources=tuple(source for dataset in datasets for source in dataset.sources),
        layout=_joined(dataset.layout for dataset in datasets),
        unaligned=in_usual_order(name for dataset in datasets for name in dataset.unaligned),
        notes=tuple(notes),
        hints=tuple(hint for dataset in datasets for hint in dataset.hints),
        problems=[
            replace(problem, cases=tuple(f"{study}_{case}" for case in problem.cases))
            for study, dataset in named.items()
            for problem in dataset.problems
        ],
    )
    shared = set.intersection(*(set(dataset.modalities) for dataset in datasets))
    return replace(
        pooled,
        modalities=in_usual_order(shared),
        modalities_named=any(dataset.modalities_named for dataset in datasets),
        incomplete=tuple(
            _pooled(case, study, None)
            for study, dataset in named.items()
            for case in dataset.incomplete
        ),
    )


def _joined(texts: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, texts)))


def _study_names(datasets: Sequence[Dataset]) -> list[str]:
    """Each data set's name; where two agree, with the nearest folder that has another name."""
    counts = Counter(dataset.name for dataset in datasets)
    names = []
    for dataset in datasets:
        folders = [parent.name for parent in Path(dataset.sources[0]).parents]
        above = next((name for name in folders if name not in ("", dataset.name)), None)
        name = f"{above}-{dataset.name}" if above and counts[dataset.name] > 1 else dataset.name
        names.append(re.sub("[+:]", "-", name))  # These two have a meaning in A+B:C.
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Two of the pooled data sets are called '{repeated[0]}'. Give each once, or set "
            "another `name` in a dataset.toml."
        )
    return names


def _common_labels(datasets: Sequence[Dataset]) -> tuple[Dataset, Sequence[Relabelling | None]]:
    """A data set whose labels stand for all, and how each gets there."""
    first = datasets[0]
    schemes = [(dataset.labels, dataset.regions, dataset.ignore) for dataset in datasets]
    if all(scheme == schemes[0] for scheme in schemes):
        return first, [None] * len(datasets)
    if not any(dataset.regions for dataset in datasets):
        ignore = (_IGNORED,) if any(dataset.ignore for dataset in datasets) else ()
        binary = replace(first, labels={"lesion": _LESION}, ignore=ignore)
        return binary, [_to_binary(dataset) for dataset in datasets]
    return first, [(_by_meaning(dataset, first), None) for dataset in datasets]


def _to_binary(dataset: Dataset) -> Relabelling:
    values = dict.fromkeys(dataset.labels.values(), _LESION) | dict.fromkeys(
        dataset.ignore, _IGNORED
    )
    return values, None if dataset.labels else _LESION


def _meanings(dataset: Dataset) -> dict[int, frozenset[str] | None]:
    """The regions that each label is in; None for one that is ignored."""
    regions = dataset.regions
    values = {*dataset.labels.values(), *(value for region in regions.values() for value in region)}
    meanings: dict[int, frozenset[str] | None] = {
        value: frozenset(name for name in regions if value in regions[name])
        for value in sorted(values)
    }
    return meanings | dict.fromkeys(dataset.ignore)


def _by_meaning(dataset: Dataset, target: Dataset) -> dict[int, int]:
    """Maps each label to one of `target` that is in the same regions, or to 0 if in none."""
    own, wanted = _meanings(dataset), _meanings(target)
    label_for: dict[frozenset[str] | None, int] = {frozenset(): 0}
    label_for |= {meaning: value for value, meaning in reversed(wanted.items())}
    if not dataset.regions or not target.regions or {*own.values(), frozenset()} != set(label_for):
        first, second = (listing(each.regions) or "one lesion" for each in (target, dataset))
        raise InputError(
            f"{target.name} ({first}) and {dataset.name} ({second}) cannot be pooled: their "
            "labels do not make up the same regions. Give them the same `regions` and `ignore`, or "
            "`regions = {}`, in a dataset.toml each."
        )
    return {value: label_for[meaning] for value, meaning in own.items()}


def _pooled(case: Case, study: str, relabelling: Relabelling | None) -> Case:
    return replace(
        case,
        id=f"{study}_{case.id}",
        subject=f"{study}_{case.subject}",
        study=study,
        raters={f"{study}_{rater}": path for rater, path in case.raters.items()},
        metadata={"site": case.study, **case.metadata},
        mask_rule=_followed_by(case.mask_rule, *relabelling) if relabelling else case.mask_rule,
    )


def _followed_by(rule: MaskRule, values: Mapping[int, int], otherwise: int | None) -> MaskRule:
    if not rule.values and rule.otherwise is None:
        return replace(rule, values=values, otherwise=otherwise)

    def then(label: int) -> int:
        return label and values.get(label, otherwise or label)

    return MaskRule(
        rule.threshold,
        {stored: then(label) for stored, label in rule.values.items()},
        None if rule.otherwise is None else then(rule.otherwise),
    )
