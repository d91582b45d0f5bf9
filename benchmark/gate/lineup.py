"""The candidate's and the baseline's seeds, lined up on the baseline's cases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError, listing
from ..results.rows import FAILED_STATUSES
from ..results.tables.reading import unexplained_blanks
from ..statistics.comparability import (
    cases_lacking,
    recorded_differences,
    refuse,
    require_comparable,
    table_differences,
)
from ..statistics.entries import (
    Entry,
    Sources,
    load_entries,
    on_shared_ids,
    require_whole,
    with_distinct_names,
)
from ..statistics.matrix import ScoreMatrix, matrices_of, shared_metrics


@dataclass(frozen=True)
class Lineup:
    """In each matrix, the rows of the candidate's seeds come before the baseline's."""

    candidates: list[Entry]
    baselines: list[Entry]
    matrices: list[ScoreMatrix]
    lacking: list[str]
    """The baseline's cases for which a candidate has no row at all."""

    @property
    def entries(self) -> list[Entry]:
        return [*self.candidates, *self.baselines]

    def split(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return rows[: len(self.candidates)], rows[len(self.candidates) :]


def line_up(candidate: Sources, baseline: Sources, metrics: Sequence[str]) -> Lineup:
    candidates, baselines = _seeds(candidate, "candidate"), _seeds(baseline, "baseline")
    named = with_distinct_names(on_shared_ids([*candidates, *baselines]))
    candidates, baselines = named[: len(candidates)], named[len(candidates) :]
    require_whole(baselines)
    require_comparable(baselines)
    judged = shared_metrics(named, metrics)
    gaps = [_gaps(entry, baselines[0]) for entry in candidates]
    whole = [entry for entry, lacking in zip(candidates, gaps, strict=True) if not lacking]
    require_comparable([*whole, *baselines])
    filled = [_filled(entry, baselines[0]) for entry in candidates]
    for entry in baselines:
        _require_scores(entry, filled, judged)
    matrices = matrices_of([*filled, *baselines], None)
    return Lineup(candidates, baselines, matrices, sorted(set().union(*gaps)))


def _seeds(sources: Sources, role: str) -> list[Entry]:
    entries = load_entries(sources, role)
    paths = [entry.path.resolve() for entry in entries if entry.path]
    if repeated := {path for path in paths if paths.count(path) > 1}:
        raise InputError(f"{listing(repeated)} is given twice. Give each seed once.")
    return entries


def _require_scores(baseline: Entry, candidates: Sequence[Entry], metrics: Sequence[str]) -> None:
    """A blank counts as the worst score. In a baseline, that would hide a drop."""
    scores = baseline.scores
    unscored = [e.scores["status"].isin(FAILED_STATUSES).all() for e in (baseline, *candidates)]
    if unscored[0] and not all(unscored):
        raise InputError(
            f"The baseline '{baseline.name}' has no scored case, so anything would pass. "
            "Give a baseline that has scores."
        )
    for metric in metrics:
        blank = unexplained_blanks(scores, metric)
        # A case that is blank in the candidate too hides nothing, as long as others have scores.
        if not blank.all():
            blank &= np.any([entry.scores[metric].notna() for entry in candidates], axis=0)
        if blank.any():
            raise InputError(
                f"The baseline '{baseline.name}' has no {metric} for "
                f"{listing(scores['case'][blank].unique())}, which would hide a drop. Fill in "
                "the scores, or say why in a column 'status' of a table with a row per case and "
                "region: failed, empty-prediction, empty-reference or both-empty."
            )


def _gaps(candidate: Entry, baseline: Entry) -> list[str]:
    """The cases that the candidate lacks. Every other difference is refused."""
    lacking, extra = cases_lacking(candidate, baseline), cases_lacking(baseline, candidate)
    # Fewer cases change the fingerprints, so then the rows must vouch for the data set.
    reasons = recorded_differences(candidate, baseline, fewer_cases=bool(lacking) and not extra)
    reasons = reasons or table_differences(candidate, baseline)
    disjoint = set(candidate.scores["case"]).isdisjoint(baseline.scores["case"])
    if not reasons and extra and (disjoint or not lacking):
        reasons = [
            f"Their cases differ: the baseline lacks {listing(extra)}. "
            "Score the baseline on the same cases."
        ]
    refuse(candidate, baseline, reasons)
    return lacking


def _filled(candidate: Entry, baseline: Entry) -> Entry:
    """The candidate on the baseline's rows, with the status `missing` where it has none."""
    keys = ["region", "case"]
    scores = pd.merge(baseline.scores[keys], candidate.scores, on=keys, how="left")
    absent = np.asarray(scores["status"].isna())
    scores.loc[absent, "status"] = "missing"
    for column in ("subject", "study"):
        scores.loc[absent, column] = baseline.scores[column].to_numpy()[absent]
    return replace(candidate, scores=scores.fillna({"convention": ""}))
