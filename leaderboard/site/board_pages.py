"""A board's page for each entry and for each case, and its list of cases."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...benchmark.statistics.matrix import ScoreMatrix
from ..overlays.case_pictures import notable_cases
from ..overlays.drawing import AwayFromScanError
from ..overlays.gallery import Gallery
from ..privacy import public_command
from ..tables.standings import Contest
from ..tables.table_model import Standings
from ..wording import slugs
from .provenance import provenance, stage_costs

WritePage = Callable[..., None]
"""Takes the page's address from the board's folder, a template, and the template's values."""


@dataclass(frozen=True)
class Addresses:
    """File names without extension."""

    entries: dict[str, str]
    cases: dict[str, str]

    @classmethod
    def of(cls, contest: Contest) -> "Addresses":
        matrix = contest.matrices[0]
        return cls(slugs(sorted(matrix.names)), slugs(matrix.cases["case"]))


def write_entry_pages(
    contest: Contest, standings: Standings, gallery: Gallery, names: Addresses, write: WritePage
) -> None:
    matrix = contest.matrices[0]
    metric = contest.ranking.metrics[0]
    ids = matrix.cases["case"].tolist()
    for index, entry in enumerate(contest.entries):
        record = entry.run.record if entry.run else None
        rows = [
            (view, next(row for row in view.rows if row.name == entry.name))
            for view in standings.views
            if not (view.study.key and view.size.key)
            and (view.region == standings.regions[0] or not (view.study.key or view.size.key))
        ]
        notable = [
            {
                "role": role,
                "case": ids[case],
                "value": matrix.values[metric][index, case],
                "picture": gallery.pictures.get((index, case)),
            }
            for role, case in notable_cases(matrix, index, metric).items()
        ]
        failed = entry.scores["case"].isin(np.array(ids)[matrix.failed[index]])
        failures = entry.scores[failed].drop_duplicates("case")[["case", "status", "failure"]]
        write(
            f"entries/{names.entries[entry.name]}.html",
            "entry.html",
            row=rows[0][1],
            breakdown=rows,
            notable=notable,
            failures=failures.to_numpy().tolist(),
            command=public_command(record.command) if record else "",
            provenance=provenance(record) if record else {},
            stages=stage_costs(record) if record else [],
        )


def write_case_pages(
    contest: Contest, gallery: Gallery, names: Addresses, write: WritePage
) -> None:
    matrix, order = contest.matrices[0], contest.order
    cases = matrix.cases.to_dict("records")
    scores = matrix.values[contest.ranking.metrics[0]]
    tables = {one.region: _case_rows(one, order, contest.metrics) for one in contest.matrices}
    for index, case in enumerate(cases):
        case["pictures"] = [
            (matrix.names[entry], scores[entry, index], gallery.pictures[entry, index])
            for entry in order
            if (entry, index) in gallery.pictures
        ]
        case["no_picture"] = str(AwayFromScanError()) if index in gallery.away else ""
        column = scores[:, index]
        case.update(mean=column.mean(), lowest=column.min(), highest=column.max())
        case["failures"] = int(matrix.failed[:, index].sum())
        write(
            f"cases/{names.cases[case['case']]}.html",
            "case.html",
            case=case,
            before=cases[index - 1]["case"] if index else None,
            after=cases[index + 1]["case"] if index + 1 < len(cases) else None,
            tables={region: next(rows) for region, rows in tables.items()},
        )
    write("cases.html", "cases.html", cases=cases)


def _case_rows(matrix: ScoreMatrix, order: list[int], metrics: list[str]) -> Iterator[list[Any]]:
    """For each case in turn, every entry's name, status, failure, volume and scores."""
    values = np.stack([matrix.values[metric][order] for metric in metrics], axis=-1)
    names = [matrix.names[entry] for entry in order]
    for case in range(matrix.n_cases):
        facts = (matrix.status, matrix.failed, matrix.prediction_ml)
        columns = [fact[order, case].tolist() for fact in facts]
        yield list(zip(names, *columns, values[:, case].tolist(), strict=True))
