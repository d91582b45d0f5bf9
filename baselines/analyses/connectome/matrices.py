"""Connectivity matrices as tractography tools save them."""

import csv
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ....datasets.images.volume import Array
from ....errors import InputError
from ....storage.numbers import decimal_marks, number
from ....storage.text import read_text

MOST_REGIONS = 1000

_NUMERIC = re.compile(r"[\d.,e+-]*|nan?|inf", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Connectome:
    """One subject's symmetric streamline counts, with what is known to normalise them by."""

    regions: tuple[str, ...]
    counts: Array
    streamline_count: float
    volumes_ml: Array | None = None
    mean_length_mm: float | None = None
    longest_mm: float | None = None


def check_region_count(path: Path, count: int) -> None:
    if not 2 <= count <= MOST_REGIONS:
        raise InputError(f"{path} has {count} regions. Give from 2 to {MOST_REGIONS}.")


def read_matrix(path: Path) -> tuple[list[str], Array]:
    """The regions' names, if the file has them, and the matrix made symmetric."""
    names, matrix = ([], _read_npy(path)) if path.suffix.lower() == ".npy" else _read_text(path)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        shape = "×".join(map(str, matrix.shape))
        raise InputError(f"{path} holds {shape} numbers. Give a square matrix, region by region.")
    check_region_count(path, len(matrix))
    matrix = np.array(matrix, float)
    if not (np.isfinite(matrix).all() and matrix.min() >= 0 and matrix.any()):
        raise InputError(
            f"{path} has a blank, negative or infinite entry, or only zeros. "
            "Give streamline counts, with 0 for no connection."
        )
    if np.tril(matrix, -1).any() and np.triu(matrix, 1).any():
        return names, (matrix + matrix.T) / 2
    return names, np.maximum(matrix, matrix.T)


def _read_npy(path: Path) -> Array:
    try:
        matrix: Array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is not a NumPy array of numbers. Save it again.") from error
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {matrix.dtype}. Save it as numbers.")
    return matrix


def _read_text(path: Path) -> tuple[list[str], Array]:
    lines = [line for line in read_text(path).splitlines() if re.match(r"[\s,;]*[^#\s,;]", line)]
    check_region_count(path, min(len(lines), max(len(lines) - 1, 2)))
    mark = next((mark for mark in ";\t," if mark in "".join(lines[-2:]).strip()), " ")
    try:
        split = csv.reader(
            (line.strip(" ") for line in lines), delimiter=mark, skipinitialspace=True
        )
        rows = [[cell.strip() for cell in row] for row in split]
    except csv.Error as error:
        raise InputError(f"{path} is not a matrix of numbers ({error}). Save it as CSV.") from error
    names, rows = _without_names(path, [row[:-1] if not row[-1] else row for row in rows])
    if len({len(row) for row in rows}) != 1:
        raise InputError(
            f"{path} has rows of different lengths. Give a square matrix, and start remarks with #."
        )
    cells = [cell for row in rows for cell in row]
    # One reading for each different cell, since most of a large matrix repeats.
    distinct = list(dict.fromkeys(cells))
    marks = decimal_marks(distinct) or ({"."} if mark in ", " else set())
    values = {cell: _number(path, cell, marks) for cell in distinct}
    return names, np.reshape([values[cell] for cell in cells], (len(rows), -1))


def _number(path: Path, cell: str, marks: set[str]) -> float:
    try:
        return number(cell, marks)
    except InputError as error:
        raise InputError(
            f"{path}: '{cell[:40]}' is not clearly a number. Use decimal points and no thousands "
            "marks, and start any line of remarks with #."
        ) from error


def _ascending(numbers: list[str]) -> bool:
    return all(int(a) < int(b) for a, b in pairwise(numbers))


def _without_names(path: Path, rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """Names may stand above the columns, and then also before the rows."""
    top, *body = rows
    beside = [row[0] for row in body]
    # A blank or NaN in the corner of a plain matrix must not turn its first row into names.
    numbered = not top[0] and all(map(str.isdecimal, top[1:])) and _ascending(top[1:])
    named = sum(not _NUMERIC.fullmatch(cell) for cell in top[1:]) > len(top[1:]) / 2
    if len(top) == len(rows) and (named or numbered):
        if top[1:] != beside:
            raise InputError(f"{path} names its rows and columns differently. Use one order.")
        names, body = beside, [row[1:] for row in body]
    elif len(top) == len(body) and named:
        names = top
    else:
        return [], rows
    if len(set(names)) < len(names):
        raise InputError(f"{path} gives two regions the same name. Rename one.")
    return names, body
