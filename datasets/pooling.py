"""Several cohorts as one, each a study of its own."""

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


def pool(cohorts: Sequence[Dataset]) -> Dataset:
    """Ids and subjects get their cohort's name as a prefix. The order given changes nothing."""
    named = dict(sorted(zip(_study_names(cohorts), cohorts, strict=True), key=lambda pair: pair[0]))
    cohorts = list(named.values())
    scheme, relabellings = _common_labels(cohorts)
    cases = [
        _pooled(case, study, relabelling)
        for (study, cohort), relabelling in zip(named.items(), relabellings, strict=True)
        for case in cohort.cases
    ]
    conventions = {cohort.convention for cohort in cohorts}
    notes = [f"{study}: {note}" for study, cohort in named.items() for note in cohort.notes]
    if len(conventions) > 1:
        notes.append("The cohorts name different conventions, so none of them applies.")
    pooled = gather(
        "+".join(named),
        cases,
        labels=scheme.labels,
        regions=scheme.regions,
        ignore=scheme.ignore,
        convention=conventions.pop() if len(conventions) == 1 else None,
        licence=_joined(cohort.licence for cohort in cohorts),
        citation=_joined(cohort.citation for cohort in cohorts),
        synthetic=any(cohort.synthetic for cohort in cohorts),
        sources=tuple(source for cohort in cohorts for source in cohort.sources),
        layout=_joined(cohort.layout for cohort in cohorts),
        unaligned=in_usual_order(name for cohort in cohorts for name in cohort.unaligned),
        notes=tuple(notes),
        hints=tuple(hint for cohort in cohorts for hint in cohort.hints),
        problems=[
            replace(problem, cases=tuple(f"{study}_{case}" for case in problem.cases))
            for study, cohort in named.items()
            for problem in cohort.problems
        ],
    )
    shared = set.intersection(*(set(cohort.modalities) for cohort in cohorts))
    return replace(pooled, modalities=in_usual_order(shared))


def _joined(texts: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, texts)))


def _study_names(cohorts: Sequence[Dataset]) -> list[str]:
    """Each cohort's name; where two agree, with the nearest folder that has another name."""
    counts = Counter(cohort.name for cohort in cohorts)
    names = []
    for cohort in cohorts:
        folders = [parent.name for parent in Path(cohort.sources[0]).parents]
        above = next((name for name in folders if name not in ("", cohort.name)), None)
        name = f"{above}-{cohort.name}" if above and counts[cohort.name] > 1 else cohort.name
        names.append(re.sub("[+:]", "-", name))  # These two have a meaning in A+B:C.
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"Two of the pooled cohorts are called '{repeated[0]}'. Give each once, or set "
            "another `name` in a dataset.toml."
        )
    return names


def _common_labels(cohorts: Sequence[Dataset]) -> tuple[Dataset, Sequence[Relabelling | None]]:
    """A cohort whose labels stand for all, and how each gets there."""
    first = cohorts[0]
    schemes = [(cohort.labels, cohort.regions, cohort.ignore) for cohort in cohorts]
    if all(scheme == schemes[0] for scheme in schemes):
        return first, [None] * len(cohorts)
    if not any(cohort.regions for cohort in cohorts):
        ignore = (_IGNORED,) if any(cohort.ignore for cohort in cohorts) else ()
        binary = replace(first, labels={"lesion": _LESION}, ignore=ignore)
        return binary, [_to_binary(cohort) for cohort in cohorts]
    return first, [(_by_meaning(cohort, first), None) for cohort in cohorts]


def _to_binary(cohort: Dataset) -> Relabelling:
    values = dict.fromkeys(cohort.labels.values(), _LESION) | dict.fromkeys(cohort.ignore, _IGNORED)
    return values, None if cohort.labels else _LESION


def _meanings(cohort: Dataset) -> dict[int, frozenset[str] | None]:
    """The regions that each label is in; None for one that is ignored."""
    regions = cohort.regions
    values = {*cohort.labels.values(), *(value for region in regions.values() for value in region)}
    meanings: dict[int, frozenset[str] | None] = {
        value: frozenset(name for name in regions if value in regions[name])
        for value in sorted(values)
    }
    return meanings | dict.fromkeys(cohort.ignore)


def _by_meaning(cohort: Dataset, target: Dataset) -> dict[int, int]:
    """Maps each label to one of `target` that is in the same regions, or to 0 if in none."""
    own, wanted = _meanings(cohort), _meanings(target)
    label_for: dict[frozenset[str] | None, int] = {frozenset(): 0}
    label_for |= {meaning: value for value, meaning in reversed(wanted.items())}
    if not cohort.regions or not target.regions or {*own.values(), frozenset()} != set(label_for):
        first, second = (listing(each.regions) or "one lesion" for each in (target, cohort))
        raise InputError(
            f"{target.name} ({first}) and {cohort.name} ({second}) cannot be pooled, because their "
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
