"""BraTS has kept its file names since 2023 and changed its labels. Which does a folder have?"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ..dataset import Case, Dataset, Problem
from ..fingerprint import mask_facts

UNKNOWN_LABELS = "unknown-labels"

_FIRST, _WITH_CAVITY, _PAEDIATRIC = "brats-2023", "brats-2024", "brats-2024-ped"
_YEAR = re.compile(r"brats[-_ ]?(?:(?:peds?|mets?)[-_ ]?)?(?:20)?(2[3-9])(?!\d)", re.IGNORECASE)
_NEW_LABEL = 4


def of_the_right_year(found: Sequence[Dataset], root: Path) -> list[Dataset]:
    """`found`, without the readings of BraTS's files that have another year's labels."""
    by_layout = {dataset.layout: dataset for dataset in found}
    adults, children = (
        by_layout[name].cases if name in by_layout else () for name in (_WITH_CAVITY, _PAEDIATRIC)
    )
    year = _year_named(children, root)
    has_new_labels = year > 2023 if year else _has_new_label(children)
    if has_new_labels or _has_cavities(adults, root):
        return [dataset for dataset in found if dataset.layout != _FIRST]
    if children and not year and _FIRST in by_layout:
        first = by_layout[_FIRST]
        by_layout[_FIRST] = replace(first, problems=(_question(root), *first.problems))
    later = (_WITH_CAVITY, _PAEDIATRIC) if _FIRST in by_layout else ()
    return [dataset for name, dataset in by_layout.items() if name not in later]


def _has_cavities(cases: Sequence[Case], root: Path) -> bool:
    """Visits after treatment count from 100. The names of metastases do not show it."""
    if any(not case.metadata["visit"].startswith("0") for case in cases):
        return True
    metastases = [case for case in cases if "-MET-" in case.id.upper()]
    return _year_named(metastases, root) != 2023 and _has_new_label(metastases)


def _year_named(cases: Iterable[Case], root: Path) -> int | None:
    """The year in the name of the download's folder, if all cases agree on it."""

    def nearest(case: Case) -> int | None:
        years = _YEAR.findall(case.masks[0].parent.relative_to(root.parent).as_posix())
        return 2000 + int(years[-1]) if years else None

    years = set(map(nearest, cases))
    return years.pop() if len(years) == 1 else None


def _has_new_label(cases: Iterable[Case]) -> bool:
    for case in cases:
        # A mask that cannot be read is reported by whatever needs it.
        with suppress(InputError, OSError):
            if _NEW_LABEL in mask_facts(case).voxels:
                return True
    return False


def _question(root: Path) -> Problem:
    message = (
        f"{root} holds BraTS-PED, whose labels changed in 2024, and neither its name nor its "
        f"masks show the year. Write one line in {root / 'dataset.toml'}: "
        f'`layout = "{_PAEDIATRIC}"` if enhancing tumour is 1 (since 2024), or '
        f'`layout = "{_FIRST}"` if it is 3.'
    )
    return Problem(UNKNOWN_LABELS, (), message)
