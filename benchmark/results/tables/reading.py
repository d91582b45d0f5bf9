"""Reading scores: a run's own `scores.csv`, or a bare table of cases and metrics."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from ....errors import InputError, listing, nearest
from ....storage.numbers import decimal_marks, number
from ....storage.tables import Table
from ...metrics.catalog import METRICS
from ..remarks import case_remarks
from ..rows import DEFAULT_REGION, STATUSES, CaseScore
from .columns import MetricColumn
from .layout import at_row, read_layout

EXTENTS = ("extent_x_mm", "extent_y_mm", "extent_z_mm")

# The `failure` of a row that has neither scores nor a status to say why.
_BLANK = "blank"
_LABELS = ("case", "subject", "study", "fold", "region", "status")
_GROUPINGS = ("subject", "study")
_VOLUMES = ("reference_ml", "prediction_ml")
_GEOMETRY = ("diagonal_mm", *EXTENTS)
_REMARKS = ("convention", "failure", "message")
_COUNTS = ("reference_lesions", "found_lesions", "predicted_lesions", "confirmed_lesions")
_MISSPELT = 0.85
# Single precision can put a perfect score just over 1.
_LARGEST_FRACTION = 1 + 1e-6


@dataclass(frozen=True)
class ScoreTable:
    scores: pd.DataFrame
    """A row per region and case, in that order. What the table lacks is `""` or NaN."""
    remarks: tuple[str, ...]
    """Its own, and what reading it guessed or left out."""
    files: Mapping[str, str]
    """For each case that the table calls by a file's name, that name."""
    lines: Sequence[int]
    """For each row of `scores`, its position in `table`."""
    table: Table

    def rows(self) -> tuple[CaseScore, ...]:
        """In the order of the file."""
        facts = [field.name for field in fields(CaseScore) if field.name in self.scores]
        metrics, counts = metrics_of(self.scores), [n for n in self.table.header if n in _COUNTS]
        records = dict(zip(self.lines, self.scores.to_dict("records"), strict=True))
        return tuple(
            CaseScore(
                **{name: records[line][name] for name in facts},
                values={name: records[line][name] for name in metrics},
                lesion_counts={
                    name: int(cells[name]) for name in counts if cells[name].isdecimal()
                },
            )
            for line, cells in enumerate(self.table.rows)
        )


def metrics_of(scores: pd.DataFrame) -> list[str]:
    return [column for column in scores.columns if column in METRICS]


def read_scores(path: Path | str) -> pd.DataFrame:
    return read_score_table(path).scores


def read_score_table(source: Path | str | Table) -> ScoreTable:
    layout = read_layout(source)
    table = layout.table
    facts = [MetricColumn(n, n, False) for n in (*_VOLUMES, *_GEOMETRY) if n in table.header]
    numeric = [*facts, *layout.metrics]
    marks = decimal_marks([row[column.name] for row in table.rows for column in numeric])
    metrics = list(dict.fromkeys(column.metric for column in layout.metrics))
    columns: dict[str, object] = {name: _texts(table, name) for name in (*_LABELS, *_REMARKS)}
    for name in (*_VOLUMES, *_GEOMETRY, *metrics):
        columns[name] = _numbers(table, [c for c in numeric if c.metric == name], marks)
    scores = pd.DataFrame(columns)[[*_LABELS, *_VOLUMES, *metrics, *_GEOMETRY, *_REMARKS]]
    if "track" in table.header:
        scores["track"] = [text.casefold() for text in _texts(table, "track")]
    _name_regions(table, scores)
    _check_repeats(table, scores)
    _check_cases(table, scores)
    blank = _drop_blank_metrics(table, scores) if not layout.own else []
    _settle_statuses(table, scores)
    remarks = (*_written_remarks(table), *layout.remarks, *blank)
    ordered = scores.sort_values(["region", "case"])
    lines = ordered.index.tolist()
    return ScoreTable(ordered.reset_index(drop=True), remarks, layout.files, lines, table)


def unexplained_blanks(scores: pd.DataFrame, metric: str) -> "pd.Series[bool]":
    """The rows that lack this score, though neither a status nor an empty mask says why."""
    usable = scores["status"].isin(["", "ok"]) & (scores[list(_VOLUMES)] != 0).all(axis=1)
    if "dice" in scores:
        usable &= scores["dice"] != 0
    return scores[metric].isna() & (usable | (scores["failure"] == _BLANK))


def _drop_blank_metrics(table: Table, scores: pd.DataFrame) -> list[str]:
    """A column that was never filled in is no evidence that every case got the worst score."""
    metrics = metrics_of(scores)
    blank = [m for m in metrics if scores[m].isna().all() and unexplained_blanks(scores, m).any()]
    if blank == metrics:
        raise InputError(
            f"{table.path} has no scores: every cell of {listing(blank)} is blank. Fill them in. "
            "If they are formulas, open the file in a spreadsheet and save it again."
        )
    for metric in blank:
        del scores[metric]
    return [f"Left out, as every cell is blank: {listing(blank)}."] if blank else []


def _written_remarks(table: Table) -> list[str]:
    texts = _texts(table, "remarks")
    if len(set(texts)) == 1:
        return list(filter(None, texts[:1]))
    return case_remarks(zip(_texts(table, "case"), texts, strict=True))


def _texts(table: Table, name: str) -> list[str]:
    texts = [row.get(name, "") for row in table.rows]
    # Cases keep their spelling, because files are named after them.
    return [unicodedata.normalize("NFC", t) for t in texts] if name in _GROUPINGS else texts


def _numbers(table: Table, columns: Sequence[MetricColumn], marks: set[str]) -> list[float]:
    """One quantity, from its only column or from a column for each region."""
    values = [np.nan] * len(table.rows)
    unmarked_percentages = []
    for column in columns:
        for row, cells in enumerate(table.rows):
            if column.region not in ("", cells["region"]):
                continue
            values[row] = value = _value(table, row, column, marks)
            if column.percent and np.isfinite(value) and not cells[column.name].endswith("%"):
                unmarked_percentages.append(100 * value)
    if 0 < max(unmarked_percentages, default=0) <= _LARGEST_FRACTION:
        raise InputError(
            f"{table.path}: the column '{table.titles[columns[0].name]}' says percent, but no "
            "value is over 1. If they are fractions, take the unit out of its title. If they are "
            "below 1%, write % in each cell."
        )
    return values


def _value(table: Table, row: int, column: MetricColumn, marks: set[str]) -> float:
    name, cell = column.metric, table.rows[row][column.name]
    fraction = name in METRICS and not METRICS[name].unit
    try:
        value = number(cell, marks, percent=column.percent)
        if cell.endswith("%") and not fraction:
            raise InputError("is a percentage, which this column cannot be. Convert it")
        if -np.inf < value < 0 and "difference" not in name:
            raise InputError("is negative. Leave the cell blank if there is no score")
        if fraction and _LARGEST_FRACTION < value < np.inf:
            fix = f"If the column is in percent, name it '{column.name} (%)'"
            in_percent = column.percent or cell.endswith("%")
            raise InputError(f"is more than a perfect score. {'Correct it' if in_percent else fix}")
    except InputError as error:
        raise at_row(table, row, f"{column.name} '{cell[:40]}' {error}.") from error
    return value if name in METRICS or abs(value) < np.inf else np.nan


def _name_regions(table: Table, scores: pd.DataFrame) -> None:
    blank = scores["region"] == ""
    if blank.any() and not scores["region"].isin(["", DEFAULT_REGION]).all():
        raise at_row(table, blank.idxmax(), "the region is blank, unlike others. Fill it in.")
    scores.loc[blank, "region"] = DEFAULT_REGION


def _check_repeats(table: Table, scores: pd.DataFrame) -> None:
    if (repeated := scores.duplicated(["region", "case"])).any():
        raise at_row(
            table,
            repeated.idxmax(),
            f"case {scores['case'][repeated.idxmax()]} comes twice. Give each method or "
            "seed a file of its own. Give each visit its own 'case', with the person in a column "
            "'subject'. Name regions in a column 'region'.",
        )


def _check_cases(table: Table, scores: pd.DataFrame) -> None:
    if len(conventions := set(scores["convention"]) - {""}) > 1:
        raise InputError(
            f"{table.path} mixes the conventions {listing(sorted(conventions))}. "
            "Score every case with one --convention."
        )
    if scores["region"].nunique() == 1:
        return
    facts = scores.drop_duplicates(["case", "subject", "study"])
    if (torn := facts.duplicated("case")).any():
        case = scores["case"][torn.idxmax()]
        raise at_row(
            table, torn.idxmax(), f"case {case} had another subject or study above. Use one."
        )
    regions = scores.groupby("case")["region"].agg(set)
    every = set(scores["region"])
    for case, own in regions.items():
        if own != every:
            raise InputError(
                f"{table.path}: case {case} has no row for region {listing(sorted(every - own))}. "
                "Add it: with the status both-empty if there is no such lesion, or blank if it "
                "was not scored."
            )


def _settle_statuses(table: Table, scores: pd.DataFrame) -> None:
    """Check the statuses that are given, and work out the others from the numbers."""
    given = scores["status"].str.casefold().str.replace(r"[ _]", "-", regex=True)
    if (unknown := ~given.isin(["", *STATUSES])).any():
        row = unknown.idxmax()
        guess = nearest(given[row], STATUSES, _MISSPELT)
        fix = (
            f"Did you mean '{guess}'?" if guess else "If it means another thing, rename the column."
        )
        typed = scores["status"][row][:40]
        raise at_row(table, row, f"the status '{typed}' is none of {listing(STATUSES)}. {fix}")
    metrics = metrics_of(scores)
    undefined = ~np.isfinite(scores[metrics])
    no_reference, no_prediction = (scores[column] == 0 for column in _VOLUMES)
    dice = scores.get("dice", pd.Series(np.nan, scores.index))
    signs = {
        "both-empty": (no_reference & no_prediction) | ((dice == 1) & undefined.any(axis=1)),
        "empty-reference": no_reference & (scores["prediction_ml"] > 0),
        "empty-prediction": no_prediction,
        "missing": undefined.all(axis=1),
    }
    inferred = np.select(list(signs.values()), list(signs), "ok")
    scores["status"] = given.where(given != "", inferred)
    scores.loc[(given == "") & (inferred == "missing"), "failure"] = _BLANK
    # Masks that share no voxel are some way apart: such a 0 stands for "not computed".
    apart = (given == "") & (dice == 0) & (inferred != "both-empty")
    apart |= scores["status"].isin(["empty-prediction", "empty-reference"])
    for metric in {"hd", "hd95", "assd"}.intersection(metrics):
        scores.loc[apart & (scores[metric] == 0), metric] = np.nan
