"""Whether an entry agrees with a data set's raters as well as they agree with each other.

Each rater is held out in turn. That rater and the entry are scored against the same other raters
on the same cases, and their difference gets a paired t interval over subjects. The intervals are
widened by Bonferroni's rule, so that they all hold together 95% of the time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from ...datasets.dataset import Case, Dataset
from ...datasets.fingerprint import for_each
from ...datasets.images.volume import Volume
from ...datasets.masks.raters import by_rater
from ...errors import InputError
from ..progress import Progress
from ..results.means import ALPHA, FEWEST_FOR_INTERVAL, subject_means, subject_numbers
from ..results.rows import FAILED_STATUSES, CaseScore, counted_value
from ..runs.store import Run, RunFolder
from ..scoring.cases import score_case
from ..scoring.options import ScoringOptions
from .entries import Entry
from .matrix import Mask, direction
from .seeds import StandardError, seed_noise, seeds_of
from .signed_rank import Floats, without_noise

Verdict = Literal["above", "within", "undecided", "below"]
"""Better than every rater; at least as good as one; neither is shown; worse than every one."""


@dataclass(frozen=True)
class AgainstRater:
    """Entry − rater, both scored against the other raters. The interval needs five subjects."""

    rater: str
    difference: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Standing:
    entry: str
    mean: float
    """Against all raters."""
    differences: list[AgainstRater]
    verdict: Verdict


@dataclass(frozen=True)
class RaterBand:
    metric: str
    region: str
    """Empty where regions are averaged."""
    n_cases: int
    n_subjects: int
    raters: dict[str, float]
    """Each one's mean against the others, on the cases that they drew."""
    standings: list[Standing]


@dataclass(frozen=True)
class RatedScores:
    """Means against the raters other than a held-out one. NaN where that one drew no mask."""

    names: Sequence[str]
    subjects: Sequence[str]
    raters: Floats
    """Held-out raters × cases."""
    entries: Mapping[str, Floats]
    """Seeds × held-out raters × cases."""


def rated_cases(dataset: Dataset, ids: Sequence[str]) -> list[Case]:
    """Those that two raters or more drew. A consensus is no rater."""
    return [dataset[id_] for id_ in ids if len(by_rater(dataset[id_])) > 1]


def has_masks(entry: Entry) -> bool:
    return all(
        seed.run and all(path is None or path.is_file() for path in _masks_of(seed.run).values())
        for seed in seeds_of(entry)
    )


def rater_bands(
    entries: Sequence[Entry],
    dataset: Dataset,
    cases: Sequence[Case],
    regions: Sequence[str],
    metric: str,
    progress: Progress,
) -> list[RaterBand]:
    """For entries that have masks: a band for each region, after one for their average."""
    runs = [seed.run for entry in entries for seed in seeds_of(entry) if seed.run]
    options = ScoringOptions.from_record(entries[0].convention, [metric], runs[0].record.scoring)
    options = replace(options, threshold=None)  # Stored masks are cut already.
    stored = list(map(_masks_of, runs))
    names = list(dict.fromkeys(rater for case in cases for rater in by_rater(case)))
    scores = np.full((len(regions), 1 + len(runs), len(names), len(cases)), np.nan)

    def work(case: Case) -> dict[str, Floats]:
        masks = [each[case.id] for each in stored]
        return dict(_held_out_in_turn(case, masks, dataset, options, regions))

    steps = progress.track(range(len(cases)), "Scoring against raters")
    for number, found in zip(steps, for_each(work, cases), strict=True):
        for rater, values in found.items():
            scores[:, :, names.index(rater), number] = values
    tables = dict(zip(regions, scores, strict=True))
    if len(regions) > 1:
        tables = {"": scores.mean(axis=0), **tables}
    ends = np.cumsum([len(seeds_of(entry)) for entry in entries])[:-1]
    subjects, bands = [case.subject for case in cases], []
    for region, table in tables.items():
        own = dict(zip((entry.name for entry in entries), np.split(table[1:], ends), strict=True))
        bands.append(band_of(RatedScores(names, subjects, table[0], own), metric, region))
    return bands


def band_of(scores: RatedScores, metric: str, region: str = "") -> RaterBand:
    subjects, drew = np.array(scores.subjects), np.isfinite(scores.raters)

    def by_subject(rows: Floats, cases: Mask | slice = slice(None)) -> Floats:
        numbers = subject_numbers(subjects[cases].tolist())
        return np.array([subject_means(numbers, row[cases]) for row in rows])

    standings = []
    for entry, own in scores.entries.items():
        gaps = [
            _against(name, by_subject(own[:, n] - scores.raters[n], drew[n]), len(scores.names))
            for n, name in enumerate(scores.names)
        ]
        mean = float(by_subject(np.nanmean(own, axis=1)).mean())
        standings.append(Standing(entry, mean, gaps, _verdict(gaps, direction(metric))))
    raters = {
        name: float(by_subject(scores.raters[[n]], drew[n]).mean())
        for n, name in enumerate(scores.names)
    }
    return RaterBand(metric, region, len(subjects), len(set(subjects)), raters, standings)


def _against(rater: str, differences: Floats, n_raters: int) -> AgainstRater:
    """`differences` is seeds × subjects."""
    units = without_noise(differences.mean(axis=0), 1.0)
    mean = float(units.mean())
    if len(units) < FEWEST_FOR_INTERVAL:
        return AgainstRater(rater, mean, None, None)
    error = StandardError.of(units, seed_noise(differences))
    reach = float(stdtrit(error.freedom, 1 - ALPHA / 2 / n_raters)) * error.value
    return AgainstRater(rater, mean, mean - reach, mean + reach)


def _verdict(differences: Sequence[AgainstRater], better: int) -> Verdict:
    """An interval that merely includes 0 shows nothing."""
    gains = np.sort(better * np.array([(each.low, each.high) for each in differences], float))
    least, most = gains.T
    if (least > 0).all():
        return "above"
    if (least >= 0).any():
        return "within"
    return "below" if (most < 0).all() else "undecided"


def _masks_of(run: Run) -> dict[str, Path | None]:
    """None for a case that failed."""
    failed = set(run.scores["case"][run.scores["status"].isin(FAILED_STATUSES)])
    place = RunFolder(run.path).prediction
    return {case: None if case in failed else place(case) for case in set(run.scores["case"])}


def _held_out_in_turn(
    case: Case,
    masks: Sequence[Path | None],
    dataset: Dataset,
    options: ScoringOptions,
    regions: Sequence[str],
) -> Iterator[tuple[str, Floats]]:
    """For each rater, regions × (that rater, then each mask): the mean against the others."""
    drawn, (metric,) = by_rater(case), options.metrics

    def scored(mask: Path | Volume | None, rater: str) -> list[CaseScore]:
        rows = {row.region: row for row in score_case(mask, drawn[rater], dataset, options)}
        for row in rows.values():
            if mask is not None and row.status in FAILED_STATUSES:
                raise InputError(f"case {case.id}, against rater {rater}: {row.message}")
        return [rows[region] for region in regions]

    def counted(row: CaseScore) -> float:
        return counted_value(metric, row.values[metric], row.status, row.diagonal_mm)

    predicted = {rater: [scored(mask, rater) for mask in masks] for rater in drawn}
    failed = np.array([False, *(mask is None for mask in masks)])
    for rater, own in drawn.items():
        drawing = own.read_mask()
        drawing = replace(drawing, data=drawing.data * ~np.isin(drawing.data, dataset.ignore))
        others = [[scored(drawing, other), *predicted[other]] for other in drawn if other != rater]
        values = np.array([[list(map(counted, rows)) for rows in other] for other in others])
        if direction(metric) < 0:
            # Volumes and counts have no upper limit, and a failure must beat none of them.
            values[:, failed] = values.max(axis=1, keepdims=True)
        yield rater, values.mean(axis=0).T
