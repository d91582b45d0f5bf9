"""A few numbers per case, from which a run's curves over thresholds are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....datasets.images.resampling import bounding_box
from ....datasets.images.volume import Array, Volume
from ....errors import InputError
from ....storage.files import read_json, stored_name, write_json
from ...metrics.probabilities import BINS, bin_totals, values_at
from ...results.means import subject_means, subject_numbers
from ...results.rows import FAILED_STATUSES, CaseScore
from ..masks import Mask
from ..measuring import measure, region_masks
from ..options import ScoringOptions
from ..regions import LabelScheme

THRESHOLDS = tuple(step / 20 for step in range(1, 20))
ORACLE = "an oracle's, picked on the test cases"


def curves_file(run: Path, case: str) -> Path:
    return run / "figures" / "curves" / stored_name(case, ".json")


def _bins(values: Array, true: Array, unscored: int) -> Array:
    """Of all voxels. The first bin, which is nearly the whole image, is what the others leave."""
    above = values > 1 / BINS
    bins = bin_totals(values_at(values, above), values_at(true, above))
    totals = (values.size - unscored, values.sum(dtype=float), np.count_nonzero(true))
    bins[:, 0] = np.maximum(totals - bins[:, 1:].sum(axis=1), 0)
    return bins


def _over_thresholds(
    values: Array, true: Array, region: str, reference: Mask, options: ScoringOptions
) -> dict[str, list[float]]:
    """The scorer's own Dice and counts of lesions, so that the curves follow the convention."""
    occupied = (values > THRESHOLDS[0]) | true
    box = bounding_box(occupied) if occupied.any() else (slice(0, 1),) * 3
    values, scheme = values[box].copy(order="K"), LabelScheme({region: (1,)})
    options = replace(options, metrics=("dice", "lesion_f1"), lesions=False)

    def mask(voxels: Array) -> Mask:
        return Mask(Volume(voxels.view(np.uint8), reference.volume.affine), "", reference.planar)

    wanted, blank = mask(true[box].copy(order="K")), CaseScore(case="")
    rows = [measure(mask(values > at), wanted, scheme, options, blank)[0] for at in THRESHOLDS]
    return {
        "dice": [row.counted("dice") for row in rows],
        **{name: [row.lesion_counts[name] for row in rows] for name in rows[0].lesion_counts},
    }


def write_curves(
    path: Path,
    prediction: Mask,
    reference: Mask,
    maps: Mapping[str, Array],
    scheme: LabelScheme,
    options: ScoringOptions,
) -> None:
    """The mask stands in for an absent map."""
    regions, shape = {}, reference.volume.grid.shape
    ignored = reference.selected(scheme.ignore) if scheme.ignore else None
    unscored = 0 if ignored is None else np.count_nonzero(ignored)
    for region in scheme.regions:
        found, true = (
            m.reshape(shape) for m in region_masks(prediction, reference, scheme, region)
        )
        values = maps.get(region, found)
        values = values if ignored is None else values * ~ignored
        regions[region] = {
            "has_map": region in maps,
            "bins": _bins(values, true, int(unscored)).tolist(),
            **_over_thresholds(values, true, region, reference, options),
        }
    write_json(path, {"regions": regions})


def _pooled(run: Path, rows: Sequence[CaseScore]) -> dict[str, Any]:
    stored = [
        read_json(curves_file(run, row.case), "curves")["regions"][row.region] for row in rows
    ]
    scored = np.array([row.status not in FAILED_STATUSES for row in rows])
    subjects = subject_numbers([row.subject or row.case for row in rows])

    def table(name: str) -> Array:
        return np.array([each[name] for each in stored], float)

    dice = [float(subject_means(subjects, column * scored).mean()) for column in table("dice").T]
    voxels, expected, lesion = table("bins").sum(axis=0)
    wanted, filled = table("reference_lesions").sum(axis=0), voxels > 0
    found = table("found_lesions").sum(axis=0)
    false = table("predicted_lesions") - table("confirmed_lesions")
    best = int(np.argmax(dice))
    return {
        "n_cases": len(rows),
        "n_maps": int(table("has_map").sum()),
        "thresholds": list(THRESHOLDS),
        "dice": dice,
        "oracle_threshold": THRESHOLDS[best],
        "oracle_dice": dice[best],
        "lesion_recall": (found / np.where(wanted, wanted, np.nan)).tolist(),
        "false_lesions_per_case": false.mean(axis=0).tolist(),
        "reliability": {
            "voxels": voxels[filled].astype(int).tolist(),
            "probability": (expected[filled] / voxels[filled]).tolist(),
            "lesion_share": (lesion[filled] / voxels[filled]).tolist(),
        },
    }


def run_curves(run: Path, rows: Sequence[CaseScore]) -> dict[str, dict[str, Any]]:
    """By region, for those in which some case has a map. A failed case scores 0 throughout."""
    if not curves_file(run, "any").parent.is_dir():
        return {}
    regions = dict.fromkeys(row.region for row in rows)
    try:
        pooled = {name: _pooled(run, [r for r in rows if r.region == name]) for name in regions}
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"The curves in {run} are damaged or incomplete. Score its probability maps again."
        ) from error
    return {name: curves for name, curves in pooled.items() if curves["n_maps"]}
