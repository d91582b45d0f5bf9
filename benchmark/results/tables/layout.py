"""A table of scores in any layout, put into that of `scores.csv`, with remarks on each guess."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path

import pandas as pd

from ....errors import InputError, listing
from ....storage.tables import Table, column_name, read_table
from ..rows import DEFAULT_REGION
from .columns import MetricColumn, metric_columns, region_column, subject_column, with_case_column
from .nnunet_summary import read_nnunet_summary
from .row_labels import ends_in_mean, ids_of_files, is_summary, subject_in, summary_labels

_OWN_COLUMNS = {
    "case", "study", "fold", "status", "reference_ml", "prediction_ml", "diagonal_mm",
    "extent_x_mm", "extent_y_mm", "extent_z_mm", "convention", "failure", "message", "track",
    "remarks",
}  # fmt: skip
_PROSE = re.compile(r"\s|^\W")
_NAMELESS_REGION = re.compile(r"(class|label)?_?[\d+]+|test|val|validation", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    table: Table
    """A row per case and region, with the usual names for all columns but the metrics'."""
    metrics: Sequence[MetricColumn]
    remarks: list[str]
    files: Mapping[str, str]
    """For each case that the table calls by a file's name, that name."""

    @property
    def own(self) -> bool:
        return _is_own(self.table)


def _is_own(table: Table) -> bool:
    """Whether lesionbench wrote it, so that there is nothing to guess."""
    return {"subject", "status", "convention", "failure", "message"} <= set(table.header)


class _FrameTable(Table):
    """Its `path` is what errors call it, and its `lines` are positions, as `iloc` counts them."""


def at_row(table: Table, row: int, problem: object) -> InputError:
    unit = "row" if isinstance(table, _FrameTable) else "line"
    return InputError(f"{table.path}, {unit} {table.lines[row]}: {problem}")


def frame_table(frame: pd.DataFrame, label: str) -> Table:
    """The cells that `frame.to_csv()` would write, so that a frame is read as its file would be."""
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, parts)) for parts in frame.columns], axis=1)
    # After `set_index(..., drop=False)`, the index only repeats columns.
    repeats = all(name in frame.columns for name in frame.index.names)
    text = io.StringIO(frame.to_csv(index=not repeats), newline="")
    titles, *rows = ([cell.strip() for cell in cells] for cells in csv.reader(text))
    names = with_case_column([column_name(title) for title in titles], Path(label))
    header = tuple(filter(None, names))
    if "case" not in header:
        raise InputError(
            f"{label} needs case ids and scores, but has the columns {listing(header) or 'none'}. "
            "Put the ids in the index or in a column 'case', and name each metric, as in 'dice'."
        )
    if repeated := [name for name in header if header.count(name) > 1]:
        raise InputError(f"{label} has two columns named '{repeated[0]}'. Rename or remove one.")

    def named(cells: Sequence[str]) -> dict[str, str]:
        return {name: cell for name, cell in zip(names, cells, strict=True) if name}

    lines = tuple(range(len(rows)))
    return _FrameTable(Path(label), header, tuple(map(named, rows)), lines, titles=named(titles))


def read_layout(source: Path | str | Table) -> Layout:
    path = source.path if isinstance(source, Table) else Path(source)
    remarks: list[str] = []
    from_nnunet = path.suffix.lower() == ".json"
    if isinstance(source, Table):
        table = source
    elif from_nnunet:
        table, remarks = read_nnunet_summary(path)
    else:
        table = read_table(path, ("case",), partial(with_case_column, path=path))
    metrics = metric_columns(table)
    table = _without_summaries(table, metrics, remarks)
    _require_cases(table)
    subject, region = subject_column(table), region_column(table)
    if region and metrics[0].region:
        raise InputError(
            f"{path} names regions both in the column '{table.titles[region]}' and in titles such "
            f"as '{table.titles[metrics[0].name]}'. Title each metric's column by the metric alone."
        )
    foreign = not _is_own(table)
    if foreign:
        remarks += _column_remarks(table, metrics, subject, region)
    rows = [
        row | {"subject": row.get(subject, ""), "region": row.get(region, "")} for row in table.rows
    ]
    files = _name_cases(rows, remarks) if foreign else {}
    remarks += _name_subjects(rows) if foreign else ()
    regions = list(dict.fromkeys(column.region for column in metrics))
    rows = [row | {"region": own or row["region"]} for row in rows for own in regions]
    if len(names := {row["region"] for row in rows}) == 1 and (regions[0] or from_nnunet):
        (name,) = names
        if foreign and _NAMELESS_REGION.fullmatch(name):
            remarks.append(f"Its only region, '{name}', was taken for the lesion.")
            rows = [row | {"region": DEFAULT_REGION} for row in rows]
            metrics = [replace(column, region="") for column in metrics]
    lines = tuple(line for line in table.lines for _ in regions)
    return Layout(replace(table, rows=tuple(rows), lines=lines), metrics, remarks, files)


def _without_summaries(table: Table, metrics: Sequence[MetricColumn], remarks: list[str]) -> Table:
    labels = [row["case"] or next(filter(is_summary, row.values()), "") for row in table.rows]
    own = _is_own(table)
    doubtful = [not (own and row["status"]) for row in table.rows]
    summaries = summary_labels(list(compress(labels, doubtful)))
    kept = [i for i, label in enumerate(labels) if not (doubtful[i] and label in summaries)]
    columns = [[table.rows[i][column.name] for i in kept] for column in metrics]
    if kept and doubtful[kept[-1]] and ends_in_mean([labels[i] for i in kept], columns):
        kept.pop()
    if left_out := sorted(set(range(len(labels))) - set(kept)):
        named = listing(dict.fromkeys(f"'{labels[i][:40]}'" for i in left_out))
        remarks.append(f"Rows left out as summaries, not cases: {named}.")
    rows, lines = tuple(table.rows[i] for i in kept), tuple(table.lines[i] for i in kept)
    return replace(table, rows=rows, lines=lines)


def _require_cases(table: Table) -> None:
    if not table.rows:
        raise InputError(f"{table.path} has no scores of single cases. Add a row for each case.")
    for row, cells in enumerate(table.rows):
        case = cells["case"]
        if not case:
            raise at_row(table, row, "the case is blank. Name it, or delete the row.")
        if _PROSE.search(case) and sum(map(bool, cells.values())) == 1:
            raise at_row(
                table,
                row,
                f"'{case[:40]}' has no scores and looks like a remark. Delete the row or, if it "
                "is a case that was not scored, write NaN in a metric's column.",
            )
    unnamed = table.titles["case"].casefold() in ("", "unnamed: 0")
    ids = [row["case"] for row in table.rows]
    if unnamed and any(ids == [str(first + i) for i in range(len(ids))] for first in (0, 1)):
        raise InputError(
            f"{table.path} has no column 'case': its unnamed column only numbers the rows. "
            "Give the title 'case' to the column that says which scan each row is."
        )


def _column_remarks(
    table: Table, metrics: Sequence[MetricColumn], subject: str, region: str
) -> Iterator[str]:
    untitled = f"the {'index' if isinstance(table, _FrameTable) else 'first'} for the case"
    taken = [
        f"'{table.titles[name]}' for the {role}" if table.titles[name] else untitled
        for role, name in (("case", "case"), ("subject", subject), ("region", region))
        if name and table.titles[name].casefold() != role
    ]
    examples = {column.metric: column for column in reversed(metrics) if column.region}
    taken += [
        f"'{table.titles[column.name]}' for {column.metric} in {column.region}"
        for column in reversed(examples.values())
    ]
    if taken:
        alike = ", and other regions alike" * (len(metrics) > len(examples) > 0)
        yield f"Columns taken: {', '.join(taken)}{alike}."
    used = {*_OWN_COLUMNS, subject, region, *(column.name for column in metrics)}
    unused = [name for name in table.header if name not in used and _is_filled(table, name)]
    if unused:
        hint = " If one names the person, title it 'subject'." * (not subject)
        yield f"Columns passed over: {listing(table.titles[name][:40] for name in unused)}.{hint}"
    if metrics[0].name == "class0":
        yield (
            "Read as MONAI's report. Its class0 is the background if that was included, and its "
            "nan for an empty reference counts as the worst score here."
        )


def _is_filled(table: Table, name: str) -> bool:
    return any(row[name] for row in table.rows)


def _name_cases(rows: Sequence[dict[str, str]], remarks: list[str]) -> dict[str, str]:
    ids = ids_of_files(dict.fromkeys(row["case"] for row in rows))
    if ids:
        remarks.append("Its cases are named by files, whose folders and endings were dropped.")
        for row in rows:
            row["case"] = ids[row["case"]]
    return {case: typed for typed, case in ids.items()}


def _name_subjects(rows: Sequence[dict[str, str]]) -> list[str]:
    nameless = dict.fromkeys(row["case"] for row in rows if not row["subject"])
    if any(row["subject"] for row in rows):
        told = f"No subject is given for {listing(nameless)}. Each counts as a subject of its own."
        return [told] if nameless else []
    subjects = {case: subject_in(case) for case in nameless}
    if (count := len(set(subjects.values()))) == len(subjects):
        return []
    for row in rows:
        row["subject"] = subjects[row["case"]]
    return [f"The ids show that the {len(subjects)} cases are of {count} people, taken as such."]
