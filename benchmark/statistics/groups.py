"""Cases grouped by study, by the size of the reference lesion, and by named metadata."""

from dataclasses import dataclass

import numpy as np

from ..results.tables.reading import EXTENTS
from .matrix import Mask, ScoreMatrix
from .metadata import GROUP_PREFIX

# Xue et al., NeuroImage: Clinical 25:102118 (2020), the multi-path 2.5D network.
SMALL_LESION_MM = (20, 20, 25)


@dataclass(frozen=True, eq=False)
class Group:
    by: str
    name: str
    label: str
    members: Mask


def case_groups(matrix: ScoreMatrix) -> list[Group]:
    """Every group that has cases. A breakdown that would have only one group is left out."""
    found = []
    named = (_by_column(matrix, c) for c in matrix.cases.columns if c.startswith(GROUP_PREFIX))
    for groups in (_studies(matrix), _tertiles(matrix), _sizes(matrix), *named):
        filled = [group for group in groups if group.members.any()]
        if len(filled) > 1:
            found += filled
    return found


def _by_column(matrix: ScoreMatrix, column: str) -> list[Group]:
    groups = matrix.cases[column]
    return [
        Group(column.removeprefix(GROUP_PREFIX), name, name, (groups == name).to_numpy())
        for name in groups.cat.categories
    ]


def _studies(matrix: ScoreMatrix) -> list[Group]:
    studies = matrix.cases["study"].to_numpy(str)
    return [
        Group("study", name, name or "no study", studies == name)
        for name in np.unique(studies).tolist()
    ]


def _tertiles(matrix: ScoreMatrix) -> list[Group]:
    """Equal volumes stay together, and a case without a lesion has no size."""
    volumes = matrix.cases["reference_ml"].to_numpy()
    present = volumes > 0
    if not present.any():
        return []
    low, high = np.quantile(volumes[present], [1 / 3, 2 / 3])
    thirds = (
        ("lower", f"up to {low:.3g} ml", present & (volumes <= low)),
        ("middle", f"{low:.3g} to {high:.3g} ml", (volumes > low) & (volumes <= high)),
        ("upper", f"over {high:.3g} ml", volumes > high),
    )
    return [Group("tertile", name, f"{name} third ({span})", cases) for name, span, cases in thirds]


def _sizes(matrix: ScoreMatrix) -> list[Group]:
    extents = matrix.cases[list(EXTENTS)].to_numpy()
    present = (extents > 0).all(axis=1)
    # A header's float32 spacing must not make 20 voxels of 1 mm into less than 20 mm.
    small = (np.round(extents, 3) < SMALL_LESION_MM).all(axis=1)
    box = " × ".join(map(str, SMALL_LESION_MM))
    return [
        Group("size", "small", f"small (under {box} mm)", present & small),
        Group("size", "large", "large", present & ~small),
    ]
