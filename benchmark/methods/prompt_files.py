"""Prompts as a table, in world millimetres, so that no file's voxel order matters."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...datasets.images.volume import Array, Grid
from ...errors import InputError, listing
from ...storage.numbers import decimal_marks, number
from ...storage.tables import Table, read_table, write_table
from .method import Budget, Prompt

_POSITION = ("x_mm", "y_mm", "z_mm")
_LABEL, _RADIUS = "label", "radius_mm"
_CONVENTION = (
    "x_mm, y_mm and z_mm are the image's world millimetres towards the patient's right, front "
    "and top (RAS), not voxel indices."
)


def write_prompts(path: Path, prompts: Sequence[Prompt], grid: Grid) -> None:
    rows = (
        [*(grid.affine[:3] @ [*prompt.voxel, 1]).round(4).tolist(), prompt.label, prompt.radius_mm]
        for prompt in prompts
    )
    write_table(path, [*_POSITION, _LABEL, _RADIUS], rows)


def read_prompts(
    path: Path, grid: Grid, labels: Sequence[int], budget: Budget
) -> tuple[Prompt, ...]:
    """One scan's prompts. There may be more than `budget` allows, but no other kind."""
    try:
        table = read_table(path, required=_POSITION)
    except InputError as error:
        if "has no column" not in str(error):
            raise
        raise InputError(f"{error} {_CONVENTION}") from error
    _check_table(table)
    numeric = (*_POSITION, _RADIUS)
    marks = decimal_marks([row.get(column, "") for row in table.rows for column in numeric])
    prompts = []
    for row, line in zip(table.rows, table.lines, strict=True):
        try:
            prompts.append(_prompt(row, marks, grid, labels))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from error
    if budget.radius and all(prompt.radius_mm is None for prompt in prompts):
        raise InputError(f"{path} gives no radius, and this method takes {budget}. Add {_RADIUS}.")
    return tuple(prompts)


def _check_table(table: Table) -> None:
    if not table.rows:
        raise InputError(f"{table.path} has a header but no prompts. Add a row for each click.")
    for column in table.header:
        if column != _RADIUS and column.startswith(("radius", "diameter")):
            raise InputError(
                f"{table.path} has the column '{column[:40]}'. Give a radius in millimetres, "
                f"and name it {_RADIUS}."
            )
    if len(cases := {row.get("case", "") for row in table.rows} - {""}) > 1:
        raise InputError(
            f"{table.path} has prompts for several cases ({listing(sorted(cases))}). "
            "Keep the rows of this scan only."
        )


def _prompt(row: Mapping[str, str], marks: set[str], grid: Grid, labels: Sequence[int]) -> Prompt:
    point = np.array([_number(row, column, marks) for column in _POSITION])
    voxel = _voxel_at(point, grid)
    if voxel is None:
        raise _outside(point, grid)
    radius = _number(row, _RADIUS, marks) if row.get(_RADIUS) else None
    if radius is not None and not 0 < radius <= grid.diagonal_mm / 2:
        raise InputError(
            f"{_RADIUS} is {radius:g}. Give more than 0 and at most {grid.diagonal_mm / 2:.0f}, "
            "or leave it blank for a plain click."
        )
    if not row.get(_LABEL):
        if len(labels) > 1:
            raise InputError(f"there is no {_LABEL}. Give one of this run's: {listing(labels)}.")
        return Prompt(voxel=voxel, label=labels[0], radius_mm=radius)
    label = _number(row, _LABEL, marks)
    if label not in labels:
        raise InputError(f"{_LABEL} is {label:g}. Give one of this run's: {listing(labels)}.")
    return Prompt(voxel=voxel, label=int(label), radius_mm=radius)


def _number(row: Mapping[str, str], column: str, marks: set[str]) -> float:
    cell = row[column]
    try:
        value = math.nan if "%" in cell else number(cell, marks)
    except InputError:
        value = math.nan
    if not math.isfinite(value):
        example = "1" if column == _LABEL else "-12.5, with a decimal point and no unit"
        raise InputError(f"{column} is '{cell[:40]}'. Give a plain number such as {example}.")
    return value


def _voxel_at(point: Array, grid: Grid) -> tuple[int, ...] | None:
    voxel = np.floor(np.linalg.solve(grid.affine, [*point, 1])[:3] + 0.5)
    inside = ((voxel >= 0) & (voxel < grid.shape)).all()
    return tuple(int(index) for index in voxel) if inside else None


def _outside(point: Array, grid: Grid) -> InputError:
    centre = grid.affine[:3] @ [*(np.array(grid.shape) - 1) / 2, 1]
    reach = np.abs(grid.affine[:3, :3]) @ grid.shape / 2
    spans = (
        f"{axis} from {middle - half:.0f} to {middle + half:.0f}"
        for axis, middle, half in zip("xyz", centre, reach, strict=True)
    )
    fits_as_lps = _voxel_at(point * [-1, -1, 1], grid) is not None
    return InputError(
        f"the point ({listing(f'{value:g}' for value in point)}) lies outside the image, which "
        f"spans at most {listing(spans)} mm. {_CONVENTION}"
        + " If your viewer shows LPS, as DICOM does, change the signs of x and y."
        * fits_as_lps
    )
