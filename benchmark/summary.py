"""Means and counts over rows of scores. A subject's visits are averaged first, and count once."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .scores import FAILED_STATUSES, STATUSES, CaseScore, lesion_records
from .scoring_options import ScoringOptions
from .statistics.means import estimate, is_absent, subject_means, subject_numbers


def _grouped(
    rows: Iterable[CaseScore], key: Callable[[CaseScore], str]
) -> dict[str, list[CaseScore]]:
    groups: dict[str, list[CaseScore]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _status_counts(rows: Iterable[CaseScore]) -> dict[str, int]:
    counts = Counter(row.status for row in rows)
    return {status: counts[status] for status in STATUSES if counts[status]}


def _region(rows: Sequence[CaseScore]) -> dict[str, Any]:
    subjects = subject_numbers([row.subject or row.case for row in rows])
    absent = is_absent([row.status for row in rows], [row.reference_ml for row in rows])
    lesions: Counter[str] = Counter()
    for row in rows:
        lesions.update(row.lesion_counts)
    return {
        "n_cases": len(rows),
        "n_subjects": len(set(subjects)),
        "statuses": _status_counts(rows),
        "absent": absent,
        "metrics": {
            metric: estimate(subject_means(subjects, [row.counted(metric) for row in rows]), metric)
            for metric in (() if absent else rows[0].values)
        },
        **lesions,
    }


def _regions(rows: Iterable[CaseScore]) -> dict[str, Any]:
    return {name: _region(own) for name, own in _grouped(rows, lambda row: row.region).items()}


def summarise(rows: Sequence[CaseScore]) -> dict[str, Any]:
    """Per region, overall and in each study: counts of each status, and means with intervals."""
    studies = _grouped(rows, lambda row: row.study)
    return {
        "n_cases": len({row.case for row in rows}),
        "n_failed": len({row.case for row in rows if row.status in FAILED_STATUSES}),
        "statuses": _status_counts(rows),
        "regions": _regions(rows),
        "studies": {study: _regions(studies[study]) for study in sorted(studies) if study},
    }


def scores_document(rows: Sequence[CaseScore], options: ScoringOptions) -> dict[str, Any]:
    """The JSON that `bench score` and `bench run` print."""
    scoring = options.recorded()
    if rules := options.lesion_rules:
        scoring["lesion_matching"] = {name: str(rule) for name, rule in rules.items()}
    return {
        "convention": options.convention,
        "metrics": list(options.metrics),
        "scoring": scoring,
        "cases": [
            row.columns() | ({"lesions": lesion_records(row)} if options.lesions else {})
            for row in rows
        ],
        "summary": summarise(rows),
    }
