"""What the gate judges and how harshly: the defaults, and the TOML file that changes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError, unknown_choice
from ...storage.files import check_format
from ...storage.text import read_toml
from ..metrics.catalog import METRICS, metric_names

_MARGIN_BY_UNIT = {"": 0.01, "mm": 1.0, "ml": 1.0, "voxels": 1000.0, "lesions": 1.0}
_LARGEST_ALPHA = 0.5


@dataclass(frozen=True)
class Margins:
    margin: float
    """A mean drop up to this is tolerated, even if it is certain."""
    strict_margin: float
    """Under `--strict`, the drop must be shown to be less than this."""


def usual_margin(metric: str) -> float:
    return _MARGIN_BY_UNIT[METRICS[metric].unit]


@dataclass(frozen=True)
class Policy:
    """Each α is shared among all the tests of its rule. None turns a rule off."""

    metrics: Mapping[str, Margins] = field(default_factory=lambda: {"dice": _margins("dice", {})})
    overall: float = 0.03
    groups: float | None = 0.01
    missed: float | None = 0.01
    complete: bool = True
    shifts: float | None = None
    """For robustness folders."""


def read_policy(path: Path, usual: Policy | None = None) -> Policy:
    """What the file leaves out is as `usual` has it."""
    document = read_toml(path)
    if "format" in document:
        check_format(document, path, "gate policy")
    try:
        return _policy(document, usual or Policy())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _policy(document: Mapping[str, Any], usual: Policy) -> Policy:
    _require_known(document, ("format", "metrics", "rules"), "top-level key")
    rules = document.get("rules", {})
    if not isinstance(rules, dict):
        raise InputError("'rules' must be a table. Write [rules], then lines like overall = 0.03.")
    _require_known(rules, ("overall", "groups", "missed", "complete", "shifts"), "rule")
    overall = _alpha(rules, "overall", usual.overall)
    if overall is None:
        raise InputError("The overall rule cannot be turned off. Give it an α, such as 0.03.")
    complete = rules.get("complete", True)
    if not isinstance(complete, bool):
        raise InputError(f"rules.complete is {complete!r}. Write true or false, without quotes.")
    return Policy(
        metrics=_metrics(document["metrics"]) if "metrics" in document else usual.metrics,
        overall=overall,
        groups=_alpha(rules, "groups", usual.groups),
        missed=_alpha(rules, "missed", usual.missed),
        complete=complete,
        shifts=_alpha(rules, "shifts", usual.shifts),
    )


def _require_known(table: Mapping[str, Any], keys: Sequence[str], kind: str) -> None:
    for key in table:
        if key in keys:
            continue
        if "margin" in key and "margin" not in keys:
            raise InputError(f"Unknown {kind} '{key}'. Margins go in a table like [metrics.dice].")
        raise unknown_choice(kind, key, keys)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _alpha(rules: Mapping[str, Any], rule: str, usual: float | None) -> float | None:
    value = rules.get(rule, True)
    if isinstance(value, bool):
        return usual if value else None
    if not _is_number(value) or not 0 < value <= _LARGEST_ALPHA:
        raise InputError(
            f"rules.{rule} is {value!r}. Give an α above 0 and up to {_LARGEST_ALPHA}, "
            f"such as {usual or 0.01}, without quotes."
        )
    return float(value)


def _metrics(given: object) -> dict[str, Margins]:
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        given = {name: {} for name in given}
    if not isinstance(given, dict) or not given:
        raise InputError("'metrics' names no metric. Write [metrics.dice], then margin = 0.01.")
    metrics: dict[str, Margins] = {}
    for typed, settings in given.items():
        for metric in metric_names(typed):
            if metric in metrics:
                raise InputError(f"The metric {metric} is named twice. Keep one.")
            table = settings if isinstance(settings, dict) else {"margin": settings}
            metrics[metric] = _margins(metric, table)
    return metrics


def _margins(metric: str, table: Mapping[str, Any]) -> Margins:
    _require_known(table, ("margin", "strict_margin"), f"key of metrics.{metric}")
    unit = METRICS[metric].unit
    for key, value in table.items():
        if not _is_number(value) or value < 0 or (not unit and value >= 1):
            wanted = f"a number of {unit} from 0 up" if unit else "a fraction from 0 to below 1"
            raise InputError(
                f"metrics.{metric}.{key} is {value!r}. Give {wanted}, "
                f"such as {usual_margin(metric)}, without quotes."
            )
    margin = float(table.get("margin", usual_margin(metric)))
    return Margins(margin, float(table.get("strict_margin", 2 * margin)))
