"""Change between a subject's visits, as predicted and as the references have it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import groupby, pairwise
from typing import cast

import numpy as np

from ...datasets.dataset import Dataset
from ...datasets.images.alignment import on_grid
from ...datasets.images.volume import Array, Grid
from ...datasets.images.volume_io import read_mask
from ...errors import InputError, listing
from ..methods.scans import visit_order
from ..results.means import mean_interval, subject_means, subject_numbers
from ..results.rows import FAILED_STATUSES
from ..runs.reopening import DatasetLike, dataset_of
from ..runs.store import Run, RunFolder
from ..scoring.regions import select
from .entries import Entry
from .matrix import ScoreMatrix
from .seeds import seeds_of
from .volumes import measured

# A smaller change, as a share of the earlier reference volume, has no direction.
STABLE_SHARE = 0.05
# Specks below this are no new lesions, as in MSSEG-2.
SMALLEST_NEW_MM3 = 3.0


@dataclass(frozen=True)
class NewLesions:
    """A lesion is new if no lesion of the visit before, in the same source of masks, touches it."""

    in_reference: int
    found: int
    """Touched by one of the entry's new lesions."""
    false: int
    """The entry's new lesions that touch none of the reference's."""


@dataclass(frozen=True)
class Change:
    """From one visit to the next. The predicted volumes are None if either case failed."""

    subject: str
    earlier: str
    later: str
    reference_ml: tuple[float, float]
    prediction_ml: tuple[float, float] | None
    error_ml: float | None
    """Predicted change − reference change."""
    right_direction: bool | None
    """None where the reference is stable. A failed case is wrong."""
    new_lesions: NewLesions | None


@dataclass(frozen=True)
class ChangeAgreement:
    entry: str
    region: str
    n_subjects: int
    n_failed: int
    """Changes without a predicted volume, which the errors leave out."""
    mean_error_ml: float | None
    ci_low: float | None
    ci_high: float | None
    mean_absolute_error_ml: float | None
    n_with_direction: int
    n_right_direction: int
    new_lesions: NewLesions | None
    changes: list[Change]


Visits = tuple[str, str]
Counts = Mapping[tuple[str, str, Visits], NewLesions]
"""By entry, region and visits."""


def consecutive_visits(matrix: ScoreMatrix, dataset: Dataset | None) -> list[Visits]:
    """In the order of the data set's visits, or without one, of the cases' ids."""
    subject = dict(zip(matrix.cases["case"], matrix.cases["subject"], strict=True))
    ordered = sorted(
        subject,
        key=lambda id_: (subject[id_], visit_order(id_, dataset[id_].metadata if dataset else {})),
    )
    return [pair for _, cases in groupby(ordered, subject.get) for pair in pairwise(cases)]


def change_agreements(
    matrix: ScoreMatrix, visits: Sequence[Visits], counts: Counts
) -> list[ChangeAgreement]:
    """For each entry whose scores give volumes."""
    return [
        _summary(name, matrix.region, changes)
        for entry, name in enumerate(matrix.names)
        if measured(matrix, entry).any()
        and (changes := list(_changes(matrix, entry, visits, counts)))
    ]


def _changes(
    matrix: ScoreMatrix, entry: int, visits: Sequence[Visits], counts: Counts
) -> Iterator[Change]:
    place = {case: number for number, case in enumerate(matrix.cases["case"])}
    subjects, known = matrix.cases["subject"].tolist(), measured(matrix, entry)
    references = matrix.cases["reference_ml"].to_numpy(float)
    for pair in visits:
        both = [place[case] for case in pair]
        before, after = references[both].tolist()
        if np.isnan(after - before):
            continue
        first, second = matrix.prediction_ml[entry, both].tolist()
        usable = bool(known[both].all())
        right = usable and (second - first) * (after - before) > 0
        yield Change(
            subjects[both[0]],
            *pair,
            reference_ml=(before, after),
            prediction_ml=(first, second) if usable else None,
            error_ml=(second - first) - (after - before) if usable else None,
            right_direction=right if abs(after - before) > STABLE_SHARE * before else None,
            new_lesions=counts.get((matrix.names[entry], matrix.region, pair)),
        )


def _summary(entry: str, region: str, changes: list[Change]) -> ChangeAgreement:
    scored = [change for change in changes if change.error_ml is not None]
    subjects = subject_numbers([change.subject for change in scored])
    errors = np.array([change.error_ml for change in scored], float)
    signed, absolute = subject_means(subjects, errors), subject_means(subjects, np.abs(errors))
    low, high = mean_interval(signed) or (None, None)
    directions = [c.right_direction for c in changes if c.right_direction is not None]
    lesions = [astuple(change.new_lesions) for change in changes if change.new_lesions]
    return ChangeAgreement(
        entry=entry,
        region=region,
        n_subjects=len({change.subject for change in changes}),
        n_failed=len(changes) - len(scored),
        mean_error_ml=float(signed.mean()) if scored else None,
        ci_low=low,
        ci_high=high,
        mean_absolute_error_ml=float(absolute.mean()) if scored else None,
        n_with_direction=len(directions),
        n_right_direction=sum(directions),
        new_lesions=NewLesions(*map(sum, zip(*lesions, strict=True))) if lesions else None,
        changes=changes,
    )


def count_new_lesions(
    entries: Sequence[Entry],
    matrices: Sequence[ScoreMatrix],
    given: DatasetLike | None,
    visits: Sequence[Visits],
) -> tuple[Counts, list[str]]:
    """From the stored masks, with notes on what was assumed and left out."""
    runs = {e.name: e.run for e in entries if e.run and len(seeds_of(e)) == 1}
    if not runs:
        raise InputError("--new-lesions needs masks. Give runs, and leave out --pool-seeds.")
    widest = max(runs.values(), key=lambda run: len(run.scores))
    dataset = dataset_of(widest, given)
    regions = [matrix.region for matrix in matrices]
    found = {pair: _between(pair, runs, regions, dataset) for pair in visits}
    notes = ["For new lesions, visits that lie on one grid are taken to be registered."]
    if apart := [" and ".join(pair) for pair, counts in found.items() if not counts]:
        notes.append(f"New lesions are not counted where the grids differ: {listing(apart)}.")
    if maskless := [entry.name for entry in entries if entry.name not in runs]:
        notes.append(
            f"New lesions are not counted for tables or pooled seeds: {listing(maskless)}."
        )
    return {key: count for counts in found.values() for key, count in counts.items()}, notes


def _between(
    visits: Visits, runs: Mapping[str, Run], regions: Sequence[str], dataset: Dataset
) -> Counts:
    earlier, later = (dataset[case].read_mask() for case in visits)
    if (aligned := on_grid(earlier, later.grid)) is None:
        return {}
    references, voxel_ml = (aligned.data, later.data), later.grid.voxel_ml
    judged = ~np.isin(references, dataset.ignore).any(axis=0)

    def new(masks: Sequence[Array], region: str) -> Array:
        before, after = (select(mask, dataset.regions.get(region, ())) & judged for mask in masks)
        return _new_lesions(before, after, voxel_ml)

    truths = {region: new(references, region) for region in regions}
    counts = {}
    for name, run in runs.items():
        predictions = [_prediction(run, case, later.grid) for case in visits]
        if any(mask is None for mask in predictions):
            predictions = [np.zeros_like(later.data)] * 2
        for region, truth in truths.items():
            claimed = new(cast(list[Array], predictions), region)
            shared = (truth > 0) & (claimed > 0)
            false = _n_lesions(claimed) - _n_lesions(claimed[shared])
            counts[name, region, visits] = NewLesions(
                _n_lesions(truth), _n_lesions(truth[shared]), false
            )
    return counts


def _prediction(run: Run, case: str, grid: Grid) -> Array | None:
    """None for a case that failed."""
    if run.scores["status"][run.scores["case"] == case].isin(FAILED_STATUSES).any():
        return None
    path = RunFolder(run.path).prediction(case)
    if (mask := on_grid(read_mask(path), grid)) is None:
        raise InputError(f"{path} is not on its reference's grid. Score the run's masks again.")
    return mask.data


def _new_lesions(before: Array, after: Array, voxel_ml: float) -> Array:
    """The later mask's new lesions, each with a number of its own."""
    import cc3d

    lesions = cc3d.connected_components(after, connectivity=26)
    is_new = np.bincount(lesions.ravel()) * voxel_ml * 1000 >= SMALLEST_NEW_MM3 - 1e-6
    is_new[lesions[before]] = False
    return np.asarray(lesions * is_new[lesions])


def _n_lesions(numbers: Array) -> int:
    return len(np.unique(numbers[numbers > 0]))
