"""A data set listed in a table: a row per case, a column per modality."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from ..errors import InputError, listing
from ..storage.tables import Table, read_table, write_table
from ..storage.text import plain_name, typed_path
from .dataset import Case, Dataset, Problem, gather
from .images.folders import volume_stem
from .images.image_files import ImageFile
from .modalities import MODALITIES, in_usual_order, known_modality, modality_name

RATER_PREFIX = "mask_"

_FILE_NAMES = ("manifest.csv", "manifest.tsv", "manifest.xlsx")
_OWN_COLUMNS = ("case", "mask", "subject", "study")
_LOOK_ALIKES = {
    "subject": ("subject", "subject_id", "sub", "patient", "patient_id", "participant_id"),
    "study": ("study", "study_id", "site", "site_id", "centre", "center", "cohort", "hospital"),
}
# What R, pandas and BIDS write for a blank. As an id or a study, each is ordinary text.
_NO_FILE = {"", "-", "na", "n/a", "#n/a", "nan", "none", "null"}


def find_manifest(folder: Path) -> Path | None:
    found = sorted(item.name for item in folder.iterdir() if item.name.lower() in _FILE_NAMES)
    if len(found) > 1:
        raise InputError(f"{folder} holds {listing(found)}. Name the one to use.")
    return folder / found[0] if found else None


def read_manifest(path: Path, name: str = "", modalities: Sequence[str] = ()) -> Dataset:
    """`modalities` names columns that hold inputs though they are not the usual modalities."""
    table = read_table(path, required=("case", "mask"))
    if not table.rows:
        raise InputError(f"{path} has a header but no cases. Add a row for each case.")
    folder = path.parent.resolve()
    inputs = _modality_columns(table, modalities)
    raters = _rater_columns(table, inputs)
    own = (*_OWN_COLUMNS, *inputs, *raters)
    others = [column for column in table.header if column not in own]
    needed = ["case", "mask", *(["study"] if any(row.get("study") for row in table.rows) else [])]

    def case_of(row: Mapping[str, str]) -> Case:
        named = [column for column in (*inputs, *raters) if row[column].casefold() not in _NO_FILE]
        paths = {column: typed_path(folder, row[column]) for column in named}
        return Case(
            id=row["case"],
            subject=plain_name(row.get("subject") or row["case"]),
            study=plain_name(row.get("study", "")),
            images={
                inputs[column]: ImageFile(paths[column]) for column in named if column in inputs
            },
            masks=(typed_path(folder, row["mask"]),),
            metadata={column: row[column] for column in others if row[column]},
            raters={raters[column]: paths[column] for column in named if column in raters},
            file_cells={
                column: row[column] for column in ("mask", *inputs, *raters) if row[column]
            },
        )

    cases, incomplete, problems = [], [], []
    rows_by_id = Counter(row["case"] for row in table.rows)
    for line, row in zip(table.lines, table.rows, strict=True):
        if blank := [column for column in needed if not row[column]]:
            message = f"{path}, line {line}: '{blank[0]}' is blank. Fill it in, or remove the row."
            problems.append(Problem("blank-cell", (row["case"],) if row["case"] else (), message))
            # A narrowing tells rows apart by their ids, and needs to know their studies.
            if blank == ["mask"] and rows_by_id[row["case"]] == 1:
                incomplete.append(case_of(row))
        else:
            cases.append(case_of(row))
    name = name or (folder.name if path.stem.casefold() == "manifest" else path.stem)
    return gather(
        name,
        cases,
        layout="manifest",
        notes=tuple(_notes(table, inputs, others)),
        problems=problems,
        incomplete=tuple(replace(case, study=case.study or name) for case in incomplete),
    )


def write_manifest(path: Path, cases: Sequence[Case]) -> None:
    """For cases with at most one mask file each, and a file to each image."""
    folder = path.parent.resolve()

    def cell(file: Path) -> str:
        """Relative where the two can be moved together."""
        place = file.parent.resolve() / file.name
        shared = Path(os.path.commonpath([folder, place])) if folder.drive == place.drive else None
        is_near = shared is not None and shared in (folder, folder.parent) and shared.name
        return Path(os.path.relpath(place, folder) if is_near else place).as_posix()

    def row(case: Case) -> dict[str, str]:
        files = {name: image.path for name, image in case.images.items()}
        files |= {"mask": case.masks[0]} if case.masks else {}
        files |= {RATER_PREFIX + rater: mask for rater, mask in case.raters.items()}
        own = {"case": case.id, "subject": case.subject, "study": case.study}
        return {**case.metadata, **own, **{column: cell(file) for column, file in files.items()}}

    rows = list(map(row, cases))
    modalities = in_usual_order({name for case in cases for name in case.images})
    raters = sorted({RATER_PREFIX + rater for case in cases for rater in case.raters})
    first = ["case", "subject", "study", *modalities, "mask", *raters]
    header = list(dict.fromkeys([*first, *(column for cells in rows for column in cells)]))
    write_table(path, header, ([cells.get(column) for column in header] for cells in rows))


def _rater_columns(table: Table, inputs: Collection[str]) -> dict[str, str]:
    """`mask_b` holds the masks of the rater `b`, whereas `mask_quality` may hold words."""
    return {
        column: column.removeprefix(RATER_PREFIX)
        for column in table.header
        if column.startswith(RATER_PREFIX) and column not in inputs
        if _holds_volumes(table, column)
    }


def _modality_columns(table: Table, declared: Sequence[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for column in table.header:
        modality = modality_name(column)
        if column in _OWN_COLUMNS:
            continue
        # A known name is not enough: `pd` may be a diagnosis, `adc` a mean and `dir` a folder.
        if modality in declared or (known_modality(column) and _holds_volumes(table, column)):
            if modality in columns.values():
                raise InputError(
                    f"{table.path} has two columns for {modality}, of which '{column}' is the "
                    "second. Rename or remove one."
                )
            columns[column] = modality
    return columns


def _holds_volumes(table: Table, column: str) -> bool:
    return any(volume_stem(row[column]) for row in table.rows)


def _notes(table: Table, inputs: Collection[str], others: Sequence[str]) -> Iterator[str]:
    for column in inputs:
        if column.startswith(RATER_PREFIX):
            yield (
                f"Methods get the column '{column}' as an input, in test cases too. If it holds a "
                "rater's masks, take it out of the spec's `modalities`."
            )
    for column in others:
        if _holds_volumes(table, column):
            close = get_close_matches(column, MODALITIES, n=1, cutoff=0.7)
            fix = f"Did you mean '{close[0]}'?" if close else "A spec's `modalities` can name it."
            if re.match(r"mask\W?\w|rater", column):
                fix = f"If it holds a rater's masks, name it '{RATER_PREFIX}<rater>'."
            yield f"The column '{column}' names files but no modality, so it is no input. {fix}"
        elif known_modality(column) and any(row[column] for row in table.rows):
            yield f"The column '{column}' names no volume, such as x.nii.gz: it is metadata."
        for meant, spellings in _LOOK_ALIKES.items():
            if meant not in table.header and get_close_matches(column, spellings, cutoff=0.8):
                yield f"The column '{column}' is metadata. For folds to use it, name it '{meant}'."
    if blank := sum(row.get("subject") == "" for row in table.rows):
        yield f"Rows with no subject ({blank}) each count as a subject of their own."
