"""The tasks of BraTS since 2024, as each year's scorer defines them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .lesion_rule import LesionRule

Regions = Mapping[str, tuple[int, ...]]

TUMOUR: Regions = {"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,)}
PENALTY_2026_MM = 373.0
LARGE_MM3 = 27.0
DETECTED_DICE = 0.2
"""With `LARGE_MM3`, what the 2026 challenge gave its parser, whose defaults are 0.1 and 20."""

_GLIOMA = {**TUMOUR, "NETC": (1,), "SNFH": (2,), "RC": (4,)}
_METASTASES = {**TUMOUR, "RC": (4,)}
_CHILDREN = {"WT": (1, 2, 3, 4), "TC": (1, 2, 3), "ET": (1,), "NETC": (2,), "CC": (3,), "ED": (4,)}
_TARGET = {"GTV": (1,)}
_IN_A_NAME = re.compile(r"BraTS-(GLI|MET|PED|SSA|GoAT|MEN-RT|MEN)-\d", re.IGNORECASE)
_CONFIG_NAMES = {"mets": "met", "menpre": "men", "menrt": "men-rt"}


@dataclass(frozen=True)
class Task:
    regions: Regions
    rule: LesionRule
    penalty_mm: float | None
    """None is the image's diagonal in voxels."""
    label_rules: Mapping[int, LesionRule] = field(default_factory=dict)
    """For the region that is one label, where it has a rule of its own."""
    joins: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """A label's lesions become one if they touch the same lesion of these labels, in turn."""
    counting: LesionRule | None = None
    """Where it is not `rule`."""
    more_metrics: tuple[str, ...] = ()


def _joined(dilation: int, size: float) -> LesionRule:
    return LesionRule(26, dilation, size, speck=(size, "voxels"))


TASKS_2024 = {
    # The scorer means to dilate SNFH five times too, but misspells its name.
    "gli": Task(
        _GLIOMA,
        _joined(3, 20),
        337.0,
        label_rules={1: _joined(5, 20), 3: _joined(3, 10), 4: _joined(5, 20)},
        joins={1: (3, 4), 2: (3, 4, 1), 3: (1, 4), 4: (3, 1)},
    ),
    "met": Task(_METASTASES, _joined(1, 2), None, joins={3: (1,)}),
    "ped": Task(_CHILDREN, _joined(5, 10), 374.0),
    "ssa": Task(TUMOUR, _joined(3, 50), 374.0, joins={3: (1,)}),
    "men": Task(TUMOUR, LesionRule(26, 1, 50), 374.0),
    "men-rt": Task(_TARGET, LesionRule(26, 1, 50, averages="reference", speck=(50, "mm3")), None),
}

_PAIRED = LesionRule(pairing="dice", averages="matched")
TASKS_2026 = {
    "gli": Task(_GLIOMA, _PAIRED, PENALTY_2026_MM),
    "met": Task(
        _METASTASES,
        replace(_PAIRED, min_mm3=LARGE_MM3, keeps_limit=True, averages="all-or-undefined"),
        PENALTY_2026_MM,
        counting=LesionRule(pairing="dice"),
        more_metrics=("large_lesion_f1", "small_lesion_f1"),
    ),
    "ped": Task(_CHILDREN, _PAIRED, PENALTY_2026_MM),
    "goat": Task(TUMOUR, _PAIRED, PENALTY_2026_MM),
    "men": Task(TUMOUR, _PAIRED, PENALTY_2026_MM),
    "men-rt": Task(_TARGET, _PAIRED, PENALTY_2026_MM),
}


def task_name(typed: str) -> str:
    """`BraTS-MEN-RT`, `men_rt` and the 2026 package's `MenRT` are all `men-rt`."""
    name = typed.strip().casefold().replace("_", "-").removeprefix("brats-")
    return _CONFIG_NAMES.get(name, name)


def task_in(name: str) -> str | None:
    """The task that a case's id or file names."""
    found = _IN_A_NAME.findall(name)
    return found[-1].casefold() if found else None
