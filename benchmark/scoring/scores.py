"""What `score` and `score_folders` return."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from ...errors import InputError, listing, unknown_choice
from ..results.means import estimate, is_absent, subject_means, subject_numbers
from ..results.remarks import remarks_on
from ..results.rows import FAILED_STATUSES, STATUSES, CaseScore, lesion_records, shared_columns
from ..results.wording import short_html
from .options import ScoringOptions
from .verification import Verification

if TYPE_CHECKING:
    import pandas as pd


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


def means_frame(rows: Sequence[CaseScore]) -> "pd.DataFrame":
    """A row per region, with each metric's mean over subjects."""
    import pandas as pd

    return pd.DataFrame(
        {"region": region, "n_cases": found["n_cases"]}
        | {metric: estimate["mean"] for metric, estimate in found["metrics"].items()}
        for region, found in _regions(rows).items()
    )


def scores_document(rows: Sequence[CaseScore], options: ScoringOptions) -> dict[str, Any]:
    """The JSON that `bench score` and `bench run` print."""
    scoring = options.recorded()
    if rules := options.lesion_rules:
        scoring["lesion_matching"] = {name: str(rule) for name, rule in rules.items()}
    if {"brier", "ece"} & set(options.metrics):
        from ..metrics.probabilities import CALIBRATION_REGION

        scoring["calibration_region"] = CALIBRATION_REGION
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


@dataclass(frozen=True, repr=False)
class Scores:
    """A row for each case and region. For one pair: `scores["dice"]`, `scores["dice", "WT"]`.

    Overlap is a fraction, distance is in mm and volume in ml. A row holds each value as its
    convention gives it, which may be NaN or infinite. pandas skips NaN in a mean, so take means
    from `summary`, which drops no case.
    """

    rows: tuple[CaseScore, ...]
    options: ScoringOptions
    extra_files: tuple[str, ...] = ()
    """Files among the predictions that belong to no case."""
    notes: tuple[str, ...] = ()
    verification: Verification | None = None
    track: Literal["automatic", "interactive"] = "automatic"
    """`interactive` for masks that come from an interactive run."""
    curves: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By region, where probability maps were scored into a run: the numbers behind its curves."""

    @property
    def convention(self) -> str:
        return self.options.convention

    @property
    def failed(self) -> tuple[str, ...]:
        """The cases that could not be scored. Their rows' `message` says why."""
        return tuple(dict.fromkeys(row.case for row in self.rows if row.status in FAILED_STATUSES))

    @property
    def remarks(self) -> list[str]:
        """What a reader must know about these scores."""
        return remarks_on(self.rows, self.notes)

    @property
    def summary(self) -> dict[str, Any]:
        """Means over subjects: `summary["regions"]["lesion"]["metrics"]["dice"]["mean"]`."""
        return summarise(self.rows)

    def __getitem__(self, key: str | tuple[str, str]) -> Any:
        column, region = key if isinstance(key, tuple) else (key, None)
        regions = dict.fromkeys(row.region for row in self.rows)
        if len(regions) < len(self.rows):
            raise InputError("These scores have several cases. Use .summary, .rows or .to_frame().")
        if region is None and len(regions) > 1:
            raise InputError(f"Name a region, as in ['{column}', region]: {listing(regions)}.")
        if region is not None and region not in regions:
            raise unknown_choice("region", region, regions)
        columns = next(row for row in self.rows if region in (None, row.region)).columns()
        if column not in columns:
            raise unknown_choice("column", column, columns)
        return columns[column]

    def __repr__(self) -> str:
        if len(self.rows) != 1:
            return f"Scores({len(self.rows)} rows, {len(self.failed)} failed, {self.convention})"
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.rows[0].values.items())
        return f"Scores({values}, {self.rows[0].status}, {self.convention})"

    def _repr_html_(self) -> str:
        return short_html(repr(self), means_frame(self.rows), self.remarks)

    def _reworded(self, reword: Callable[[str], str]) -> "Scores":
        rows = (replace(r, message=reword(r.message)) if r.message else r for r in self.rows)
        return replace(self, rows=tuple(rows), notes=tuple(map(reword, self.notes)))

    def to_frame(self) -> "pd.DataFrame":
        """The rows, with the columns of `scores.csv`."""
        import pandas as pd

        return pd.DataFrame([row.columns() | shared_columns(self.track) for row in self.rows])

    def lesion_frame(self) -> "pd.DataFrame":
        """A row for each reference lesion and each false positive."""
        import pandas as pd

        if not self.options.lesions:
            raise InputError("These scores have no table of lesions. Score with lesions=True.")
        return pd.DataFrame(
            {"case": row.case, "region": row.region, **record}
            for row in self.rows
            for record in lesion_records(row)
        )

    def document(self) -> dict[str, Any]:
        """What `bench score --json` prints."""
        document = scores_document(self.rows, self.options)
        document["track"] = self.track
        document["remarks"] = self.remarks
        document["extra_files"] = list(self.extra_files)
        if self.curves:
            document["curves"] = self.curves
        if checked := self.verification:
            largest = asdict(checked.largest) if checked.largest else {"size": None}
            document["verification"] = {
                "against": "medpy",
                "metrics": list(checked.metrics),
                "n_values": checked.n_values,
                "largest_difference": largest.pop("size"),
                **largest,
                "agrees": checked.agrees,
            }
        return document
