"""A board's page for each entry and for each case, and its list of cases."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...benchmark.results.rows import FAILED_STATUSES
from ...benchmark.runs.record import RunRecord
from ...benchmark.statistics.matrix import ScoreMatrix
from ...benchmark.statistics.seeds import seeds_of
from ...datasets.dataset import Dataset
from ..overlays.case_pictures import notable_cases
from ..overlays.drawing import AwayFromScanError
from ..overlays.gallery import Gallery
from ..privacy import public_command, public_value
from ..tables.boards import Board
from ..tables.table_model import BoardTable
from ..wording import slugs
from .entry_sections import changes_by_entry, curve_figures, volumes_by_entry
from .robustness_section import robustness_section

WritePage = Callable[..., None]
"""Takes the page's address from the board's folder, a template, and the template's values."""

_SOURCES = {
    "built-in": "built in",
    "plugin": "a plugin",
    "file": "a Python file",
    "class": "a Python class",
    "container": "a container",
    "run": "the models of an earlier run",
    "nnunet": "an nnU-Net results folder",
    "python": "a trained model in Python",
    "command": "a command",
    "masks": "ready-made masks, whose training is unknown",
}


@dataclass(frozen=True)
class Addresses:
    """File names without extension."""

    entries: dict[str, str]
    cases: dict[str, str]

    @classmethod
    def of(cls, board: Board) -> "Addresses":
        matrix = board.matrices[0]
        return cls(slugs(sorted(matrix.names)), slugs(matrix.cases["case"]))


def write_entry_pages(
    board: Board,
    table: BoardTable,
    gallery: Gallery,
    names: Addresses,
    write: WritePage,
    folder: Path,
    dataset: Dataset | None,
) -> None:
    """The data set, if it is at hand, says in which order visits came."""
    volumes, changes = volumes_by_entry(board), changes_by_entry(board, dataset)
    matrix = board.matrices[0]
    metric = board.ranking.metrics[0]
    ids = matrix.cases["case"].tolist()
    for index, entry in enumerate(board.entries):
        record = entry.run.record if entry.run else None
        rows = [
            (view, next(row for row in view.rows if row.name == entry.name))
            for view in table.views
            if not (view.study.key and view.size.key)
            and (view.region == table.regions[0] or not (view.study.key or view.size.key))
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
        scores = pd.concat(seed.scores for seed in seeds_of(entry))
        failed = scores[scores["status"].isin(FAILED_STATUSES)].sort_values("case", kind="stable")
        failures = failed.drop_duplicates("case")[["case", "status", "failure"]]
        write(
            f"entries/{names.entries[entry.name]}.html",
            "entry.html",
            row=rows[0][1],
            breakdown=rows,
            notable=notable,
            robustness=robustness_section(entry, metric, folder, names.entries[entry.name]),
            volumes=volumes[entry.name],
            changes=changes[entry.name],
            has_dataset=dataset is not None,
            curves=curve_figures(board, entry, folder, names.entries[entry.name]),
            seeds=[seed.run.record.seed for seed in seeds_of(entry) if seed.run],
            failures=failures.to_numpy().tolist(),
            command=public_command(record.command) if record else "",
            provenance=_provenance(record) if record else {},
            stages=_stage_costs(record) if record else [],
        )


def write_case_pages(board: Board, gallery: Gallery, names: Addresses, write: WritePage) -> None:
    matrix, order = board.matrices[0], board.order
    cases = matrix.cases.to_dict("records")
    scores = matrix.values[board.ranking.metrics[0]]
    tables = {one.region: _case_rows(one, order, board.metrics) for one in board.matrices}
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


def _provenance(record: RunRecord) -> dict[str, str]:
    """Label to text, with no absolute path in it."""
    method, dataset, split = record.method, record.dataset, record.split
    source = "stored predictions" if "parents" in method.details else _SOURCES[method.source]
    facts = {
        "Method": f"{public_value(method.id)} ({source})",
        "Citation": method.citation,
        "Code or image": method.fingerprint,
        "Details": method.details,
        "Track": method.track,
        "Prompts": record.prompts,
        "Profile": record.profile,
        "Settings": record.settings,
        "Seed": record.seed,
        "Data set": public_value(dataset.name) + (" (synthetic)" if dataset.synthetic else ""),
        "Data set fingerprint": dataset.fingerprint,
        "Modalities": ", ".join(dataset.modalities) if split else None,
        "Split": split and f"{public_value(split.name)} ({split.fingerprint[:12]})",
        "Validation": record.validation and record.validation.kind,
        "Convention": record.convention,
        "Scoring options": {k: v for k, v in record.scoring.items() if v not in (None, {}, [])},
        "Device": record.device,
        "Hardware": record.hardware,
        "Software": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
        "Created": record.created,
    }
    return {
        label: value if isinstance(value, str) else public_value(value)
        for label, value in facts.items()
        if value not in (None, "", {})
    }


def _stage_costs(record: RunRecord) -> list[tuple[str, float, float]]:
    """Each kind of stage, with its total seconds and its peak megabytes."""
    names = dict.fromkeys(stage.name for stage in record.stages)
    groups = {name: [stage for stage in record.stages if stage.name == name] for name in names}
    return [
        (name, sum(s.seconds for s in stages), max(s.peak_memory_mb for s in stages))
        for name, stages in groups.items()
    ]
