"""Whether entries were judged on the same thing, and if not, what differs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, listing
from ..runs.record import RunRecord
from ..runs.references import reference_digests
from .entries import Entry

if TYPE_CHECKING:
    import pandas as pd

_WITH_TOLERANCE = {"surface_dice", "lesion_surface_dice"}
# These say how an entry's own masks were read, not what a metric means.
_HARMLESS_OPTIONS = {"threshold", "resample", "trust_voxel_grid"}
_GROUPINGS = {"subject": "subjects", "study": "studies", "fold": "folds"}
_MOST_CASES_NAMED = 5
_OTHER_FOLDS = (
    "The entries' folds were made from different sets of cases, so a difference may come from "
    "what they trained on."
)
# Leaves room for volumes that were saved with one decimal.
_VOLUME_ROUNDING_ML = 0.051


@dataclass(frozen=True, eq=False)
class _Part(Entry):
    """An entry cut to the common cases, whose references are known to be those of the others."""


def _are_parts_of_two_datasets(a: Entry, b: Entry) -> bool:
    fingerprints = {e.run.record.dataset.fingerprint for e in (a, b) if e.run}
    return isinstance(a, _Part) and isinstance(b, _Part) and len(fingerprints) > 1


def differences(a: Entry, b: Entry) -> list[str]:
    """Why two entries cannot be compared; empty if they can."""
    recorded = recorded_differences(a, b, fewer_cases=_are_parts_of_two_datasets(a, b))
    return recorded or table_differences(a, b) + case_differences(a, b)


def require_comparable(entries: Sequence[Entry]) -> None:
    # Masks and bare tables match any split, so each kind of record is held against each other.
    kinds = {_recorded_kind(entry): entry for entry in reversed(entries)}
    pairs = [(entries[0], entry) for entry in entries[1:]]
    for a, b in [*pairs, *combinations(reversed(kinds.values()), 2)]:
        refuse(a, b, differences(a, b))


def refuse(a: Entry, b: Entry, reasons: Sequence[str]) -> None:
    if reasons:
        raise InputError(f"'{a.name}' and '{b.name}' cannot be compared. {' '.join(reasons)}")


def _recorded_kind(entry: Entry) -> object:
    scores = entry.scores
    known = [says_something(scores["case"], scores[name], name) for name in _GROUPINGS]
    parts = {"dataset", "split", "scoring", "metrics"}
    record = entry.run.record.model_dump_json(include=parts) if entry.run else None
    options = str(entry.scoring), frozenset(_WITH_TOLERANCE & set(entry.metrics))
    return record, entry.convention, options, scores["reference_ml"].notna().any(), *known


def recorded_differences(a: Entry, b: Entry, *, fewer_cases: bool = False) -> list[str]:
    """What two runs' records disagree on. With `fewer_cases`, the data sets are known to differ."""
    if a.track != b.track:
        return [
            f"Their tracks differ: {a.track} against {b.track}. An interactive entry had prompts "
            "drawn from the references. Compare the entries of each track among themselves."
        ]
    if a.convention and b.convention and a.convention != b.convention:
        return [
            f"Their conventions differ: {a.convention} against {b.convention}. "
            "Score both with one --convention."
        ]
    reasons = list(_option_differences(a, b))
    if a.run is None or b.run is None:
        return reasons
    first, second = a.run.record, b.run.record
    same_dataset = first.dataset.fingerprint == second.dataset.fingerprint
    if not same_dataset and not fewer_cases:
        return [
            f"Their data sets differ, in cases or reference masks: {first.dataset.name} "
            f"({first.dataset.fingerprint[:8]}) against {second.dataset.name} "
            f"({second.dataset.fingerprint[:8]}). Score both on one data set."
            + " For the cases that they share, use `bench compare --common-cases`."
            * bool(cases_lacking(a, b) or cases_lacking(b, a))
        ]
    reasons += _label_differences(first, second)
    one, other = first.split, second.split
    # Like ready-made masks, a model that arrived trained has no folds to differ in.
    both_trained = same_dataset and not (first.validation or second.validation)
    if both_trained and one and other and one.fingerprint != other.fingerprint:
        reasons.append(
            f"Their folds differ: split {one.name} ({one.fingerprint[:8]}) against {other.name} "
            f"({other.fingerprint[:8]}). Freeze one with `bench data split` and run both on it."
        )
    return reasons


def _option_differences(a: Entry, b: Entry) -> Iterator[str]:
    one, other = a.scoring, b.scoring
    if one is None or other is None:
        return
    for key in sorted({*one, *other} - _HARMLESS_OPTIONS):
        unused = key == "tolerance_mm" and not _WITH_TOLERANCE & set(a.metrics) & set(b.metrics)
        if one.get(key) != other.get(key) and not unused:
            yield (
                f"Their scoring options differ: {key} is {one.get(key)} against "
                f"{other.get(key)}. Score both with the same options."
            )


def _label_differences(a: RunRecord, b: RunRecord) -> Iterator[str]:
    regions = [{name: sorted(ids) for name, ids in r.dataset.regions.items()} for r in (a, b)]
    if regions[0] != regions[1]:
        one, other = (found or "every label as lesion" for found in regions)
        yield f"Their regions differ: {one} against {other}. Score both with the same regions."
    if set(a.dataset.ignore) != set(b.dataset.ignore):
        yield (
            f"Their ignored labels differ: {a.dataset.ignore} against {b.dataset.ignore}. "
            "Score both with one data set spec."
        )


def table_differences(a: Entry, b: Entry) -> list[str]:
    """What the rows themselves show to differ, on the cases that both have."""
    one, other = (sorted(entry.scores["region"].unique()) for entry in (a, b))
    if one != other:
        return [
            f"Their regions differ: {listing(one)} against {listing(other)}. "
            "Score both with the same regions or, if only the names differ, rename a table's."
        ]
    both = a.scores.merge(b.scores, on=["region", "case"], suffixes=("_a", "_b"))
    if _are_parts_of_two_datasets(a, b):
        # Other cases make other folds. The entries' remarks say so.
        both = both.assign(fold_a="", fold_b="")
    return list(_row_differences(both))


def _row_differences(both: "pd.DataFrame") -> Iterator[str]:
    volumes = both["reference_ml_a"].to_numpy(), both["reference_ml_b"].to_numpy()
    apart = np.abs(volumes[0] - volumes[1]) > _VOLUME_ROUNDING_ML + 1e-3 * np.fmax(*volumes)
    if apart.any():
        row = both[apart].iloc[0]
        yield (
            f"Their data sets differ: the reference of case {row['case']} has "
            f"{row['reference_ml_a']:g} ml against {row['reference_ml_b']:g} ml. "
            "Score both against the same references."
        )
    for column, plural in _GROUPINGS.items():
        labels = both[[f"{column}_a", f"{column}_b"]]
        if not all(says_something(both["case"], labels[own], column) for own in labels):
            continue
        groupings = labels[(labels != "").all(axis=1)].drop_duplicates()
        split_up = np.any([groupings[own].duplicated() for own in groupings], axis=0)
        if split_up.any():
            case, one, other = both.loc[groupings[split_up].index[0], ["case", *labels]]
            yield (
                f"Their {plural} differ: case {case} has {column} '{one}' against '{other}', "
                f"with other cases beside it. Give both the same {plural}."
            )


def says_something(cases: "pd.Series", labels: "pd.Series", column: str) -> bool:
    """False for what is written when nobody knows: a subject per case, one study, one fold."""
    if column == "subject":
        return bool(((labels != cases) & (labels != "")).any())
    return bool(labels.nunique() > 1)


def cases_lacking(entry: Entry, other: Entry) -> list[str]:
    """The cases that `other` has and `entry` has not, in any region."""
    own, wanted = (
        set(zip(scores["case"].tolist(), scores["region"].tolist(), strict=True))
        for scores in (entry.scores, other.scores)
    )
    return sorted({case for case, _ in wanted - own})


def case_differences(a: Entry, b: Entry) -> list[str]:
    gaps = [
        f"'{entry.name}' lacks {listing(lacking, _MOST_CASES_NAMED)}"
        for entry, other in ((a, b), (b, a))
        if (lacking := cases_lacking(entry, other))
    ]
    if not gaps:
        return []
    fix = "Score both on the same cases, or use `bench compare --common-cases` to leave those out."
    if set(a.scores["case"]).isdisjoint(b.scores["case"]):
        fix = "They share none. Score both on the same cases, and spell the ids alike."
    return [f"Their cases differ: {' and '.join(gaps)}. {fix}"]


def on_common_cases(entries: Sequence[Entry]) -> tuple[list[Entry], list[str]]:
    """The entries cut to the cases that all of them have, and the cases left out."""
    every = {case for entry in entries for case in entry.scores["case"]}
    dropped = {c for e in entries[1:] for pair in ((e, entries[0]), (entries[0], e))
               for c in cases_lacking(*pair)}  # fmt: skip
    if dropped == every:
        raise InputError("The entries have no case in common. Check their case ids and regions.")
    kept = [replace(e, scores=e.scores[~e.scores["case"].isin(dropped)]) for e in entries]
    runs = [entry.run for entry in entries if entry.run]
    if len({run.record.dataset.fingerprint for run in runs}) > 1:
        _require_same_references(entries, sorted(every - dropped))
        trained = {run.record.dataset.fingerprint for run in runs if _was_trained(run.record)}
        kept = [_as_part(entry, other_folds=len(trained) > 1) for entry in kept]
    return kept, sorted(dropped)


def _was_trained(record: RunRecord) -> bool:
    """On its own folds, unlike ready-made masks and a model that arrived trained."""
    return record.split is not None and record.validation is None


def _as_part(entry: Entry, *, other_folds: bool) -> Entry:
    own = {field.name: getattr(entry, field.name) for field in fields(entry)}
    if other_folds and entry.run and _was_trained(entry.run.record):
        own["table_remarks"] = (*entry.table_remarks, _OTHER_FOLDS)
    return _Part(**own)


def _require_same_references(entries: Sequence[Entry], cases: Sequence[str]) -> None:
    recorded = [entry for entry in entries if entry.run]
    found = reference_digests([entry.run for entry in recorded if entry.run])
    first = found[0] or {}
    for entry, digests in zip(recorded, found, strict=True):
        if digests is None:
            raise InputError(
                f"The runs are on different data sets, and that of '{entry.name}' has moved or "
                "changed, so their references cannot be held against each other. Put it back, or "
                "score the runs' masks on one data set."
            )
        pairs = ((case, first.get(case, ""), digests.get(case, "")) for case in cases)
        if other := [c for c, a, b in pairs if not (a and b and a[: len(b)] == b[: len(a)])]:
            reason = (
                f"Their data sets differ in the references of {listing(other, _MOST_CASES_NAMED)}. "
                "Score both against the same references."
            )
            refuse(recorded[0], entry, [reason])
