"""Scores as tables for a terminal."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...benchmark.results.wording import metric_title, score_text
from ..output import print_table, say

if TYPE_CHECKING:
    from ...benchmark.results.rows import CaseScore
    from ...benchmark.scoring.options import ScoringOptions

_MOST_MESSAGES = 20
_MOST_LESIONS = 40
_METRICS_PER_TABLE = 6


def _number(metric: str, value: float, extra_digits: int = 0) -> str:
    return score_text(metric, value, extra_digits, undefined="undefined")


def _print_definitions(options: "ScoringOptions") -> None:
    print(f"Convention {options.convention} ({options.definitions.description})")
    if "surface_dice" in options.metrics:
        print(f"Surface Dice counts surface within {options.tolerance_mm:g} mm.")
    if calibrated := [name for name in ("brier", "ece") if name in options.metrics]:
        from ...benchmark.metrics.probabilities import CALIBRATION_REGION

        print(f"Region for {', '.join(calibrated)}: {CALIBRATION_REGION}.")
    rules = options.lesion_rules
    for rule in dict.fromkeys(rules.values()):
        users = ", ".join(name for name in rules if rules[name] == rule)
        print(f"Matching for {users}: {rule}.")
    print()


def _print_detection(region: str, counts: Mapping[str, Any], *, alone: bool) -> None:
    if "found_lesions" in counts:
        print(
            ("" if alone else f"{region}: ")
            + f"{counts['found_lesions']} of {counts['reference_lesions']} found (reference "
            f"lesions), {counts['confirmed_lesions']} of {counts['predicted_lesions']} confirmed "
            "(predicted lesions)"
        )


def print_messages(rows: "Sequence[CaseScore]") -> None:
    """On stderr: each case that failed."""
    from ...benchmark.results.rows import FAILED_STATUSES

    sys.stdout.flush()
    cases = list({row.case: row for row in rows}.values())
    failed = [row for row in cases if row.status in FAILED_STATUSES]
    if failed:
        say(f"{len(failed)} of {len(cases)} cases could not be scored, and count as the worst:")
    for row in failed[:_MOST_MESSAGES]:
        say(f"  {row.case} ({row.status}): {row.message}")
    if rest := failed[_MOST_MESSAGES:]:
        say(f"  ... and {len(rest)} more, in the column `message` of the CSV.")


def summary_lines(
    groups: Sequence[tuple[str, str, Mapping[str, Any]]], metrics: Sequence[str]
) -> Iterator[list[str]]:
    """For each name, region and summary: a line of means, and one of intervals if it has them."""
    for study, region, summary in groups:
        names = [study, region, str(summary["n_cases"])]
        if summary["absent"]:
            yield names + ["absent"] * len(metrics)
            continue
        found = [(metric, summary["metrics"][metric]) for metric in metrics]
        yield names + [_number(metric, values["mean"]) for metric, values in found]
        if found[0][1]["ci_low"] is not None:
            yield ["", "", ""] + [
                f"{_number(metric, values['ci_low'], -1)}–{_number(metric, values['ci_high'], -1)}"
                for metric, values in found
            ]


def print_summary(rows: "Sequence[CaseScore]", options: "ScoringOptions") -> None:
    """The means per study and region, the count of each status, and the cases that failed."""
    from ...benchmark.scoring.scores import summarise

    summary = summarise(rows)
    studies = summary["studies"] if len(summary["studies"]) > 1 else {}
    groups = [
        (study, region, found)
        for study, regions in [*studies.items(), ("all", summary["regions"])]
        for region, found in regions.items()
    ]
    alone = len(summary["regions"]) == 1
    shown = [bool(studies), not alone]

    def visible(cells: Sequence[str]) -> list[str]:
        return [cell for cell, show in zip(cells, shown, strict=False) if show] + [*cells[2:]]

    _print_definitions(options)
    for start in range(0, len(options.metrics), _METRICS_PER_TABLE):
        metrics = options.metrics[start : start + _METRICS_PER_TABLE]
        header = ["Study", "Region", "Cases", *map(metric_title, metrics)]
        print_table(visible(header), map(visible, summary_lines(groups, metrics)))
        print()
    print("Means over subjects, with 95% intervals beneath where there are five or more.")
    for region, found in summary["regions"].items():
        counts = ", ".join(f"{count} {status}" for status, count in found["statuses"].items())
        print(f"{'Cases' if alone else region}: {counts}")
        _print_detection(region, found, alone=alone)
    print_messages(rows)


def print_pair(rows: "Sequence[CaseScore]", options: "ScoringOptions") -> None:
    """The scores of one case, with a column for each region."""

    def cell(row: "CaseScore", metric: str) -> str:
        absent = row.status == "both-empty" and len(rows) > 1
        return "absent" if absent else _number(metric, row.values[metric], 1)

    _print_definitions(options)
    print_table(
        [rows[0].case, *(row.region for row in rows)],
        [
            ["Status", *(row.status for row in rows)],
            ["Reference (ml)", *(f"{row.reference_ml:.3f}" for row in rows)],
            ["Prediction (ml)", *(f"{row.prediction_ml:.3f}" for row in rows)],
            *([metric_title(name), *(cell(row, name) for row in rows)] for name in options.metrics),
        ],
    )
    for row in rows:
        _print_detection(row.region, row.lesion_counts, alone=len(rows) == 1)
    print_messages(rows)


def print_oracles(curves: Mapping[str, Mapping[str, Any]]) -> None:
    from ...benchmark.scoring.maps.curves import ORACLE

    for region, found in curves.items():
        print(
            f"{region}: "
            * (len(curves) > 1)
            + f"Dice would be {found['oracle_dice']:.3f} at the threshold "
            f"{found['oracle_threshold']:g}, which is {ORACLE}."
        )


def print_lesions(rows: "Sequence[CaseScore]") -> None:
    """The table of lesions; of a long one, the largest lesions that were missed."""
    lesions = [(row, lesion) for row in rows for lesion in row.lesions]
    shown = lesions
    if len(lesions) > _MOST_LESIONS:
        shown = sorted(lesions, key=lambda pair: (pair[1].status != "missed", -pair[1].volume_ml))
    print()
    print_table(
        ["Case", "Region", "Lesion", "Voxels", "ml", "Dice", "Centre (RAS mm)"],
        (
            [
                row.case,
                row.region,
                lesion.status,
                str(lesion.voxels),
                f"{lesion.volume_ml:.3f}",
                f"{lesion.dice:.3f}",
                f"{lesion.x_mm:.0f}, {lesion.y_mm:.0f}, {lesion.z_mm:.0f}",
            ]
            for row, lesion in shown[:_MOST_LESIONS]
        ),
    )
    if len(lesions) > _MOST_LESIONS:
        print(f"{_MOST_LESIONS} of {len(lesions)}, missed ones first. --lesions-csv saves all.")
