"""Runs for leaderboards: with simulated scores alone, or with a data set and masks as well."""

import numpy as np

from lesionbench.benchmark.methods.runnable import MethodRecord
from lesionbench.benchmark.metrics.catalog import DEFAULT_METRICS
from lesionbench.benchmark.results.rows import CaseScore, write_scores
from lesionbench.benchmark.runs.provenance import dataset_record
from lesionbench.benchmark.runs.record import DatasetRecord, RunRecord, SplitRecord, Stage
from lesionbench.benchmark.runs.store import RunFolder
from lesionbench.benchmark.scoring.cases import score_case
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import write_volume

AWKWARD_NAMES = ("<script>alert(1)</script>", "=SUM(A1)", "a_b & c", "$x$", r"$\broken{$ |*")
STUDIES = ("north", "south", "west")
SIMULATED = DatasetRecord(name="simulated", fingerprint="5" * 64, synthetic=True)


def simulated_rows(skill, seed, cases=24, regions=("lesion",), failures=0):
    """Scores that rise with `skill` and lesion size, on cases that are the same for any seed."""
    cohort, own = np.random.default_rng(0), np.random.default_rng([1, seed])
    rows = []
    for shrink, region in enumerate(regions, start=1):
        volumes = np.exp(cohort.normal(2, 1.4, cases)) / shrink
        ease = 0.45 * np.log(volumes) - 0.8 + cohort.normal(0, 0.5, cases)
        dice = 1 / (1 + np.exp(-(skill + ease + own.normal(0, 0.35, cases))))
        predicted = volumes * np.exp(own.normal(0.1 * np.sin(seed), 0.35 * (1 - dice)))
        distances = np.exp(own.normal(3 - 2.5 * dice, 0.4))
        for case in range(cases):
            overlap = dice[case] * (volumes[case] + predicted[case]) / 2
            values = [
                dice[case],
                min(1, overlap / predicted[case]),
                min(1, overlap / volumes[case]),
            ]
            values += [distances[case] * factor for factor in (3, 1.8, 0.4)]
            failed = case < failures
            if failed:
                values = [0, 0, 0, 300, 300, 300]
            rows.append(
                CaseScore(
                    case=f"case-{case:04d}",
                    subject=f"case-{case:04d}",
                    study=STUDIES[case % 3],
                    region=region,
                    status="failed" if failed else "ok",
                    failure="crash" if failed else "",
                    message="Traceback in /home/someone/secret/model.py" if failed else "",
                    reference_ml=float(volumes[case]),
                    prediction_ml=np.nan if failed else float(predicted[case]),
                    values=dict(zip(DEFAULT_METRICS, map(float, values), strict=True)),
                    diagonal_mm=300.0,
                    **{f"extent_{a}_mm": 14 * float(volumes[case]) ** (1 / 3) for a in "xyz"},
                )
            )
    return rows


def write_run(folder, name, rows, *, split="cross-study", track="automatic", **fields):
    record = {
        "name": name,
        "method": MethodRecord(id=name, source="built-in", track=track),
        "profile": "quick",
        "seed": 0,
        "dataset": SIMULATED,
        "split": split
        and SplitRecord(name=split, fingerprint=split, cross_study=split == "cross-study"),
        "convention": "medpy",
        "metrics": list(DEFAULT_METRICS),
        "command": "bench run --method example --split cross-study",
        "stages": [
            Stage(name="fit", fold="a", seconds=20.0 * len(name), peak_memory_mb=1536),
            Stage(name="predict", fold="a", seconds=48, peak_memory_mb=700),
        ],
        "complete": True,
    }
    RunFolder(folder).write_record(RunRecord(**record | fields))
    write_scores(RunFolder(folder).scores, rows)
    return folder


def simulated_runs(folder, names, cases=24, spread=2.0):
    """Best first. The last has two failed cases."""
    skills = np.linspace(spread / 2, -spread / 2, len(names))
    return [
        write_run(
            folder / f"run-{number:02d}",
            name,
            simulated_rows(skill, number, cases, failures=2 * (number == len(names) - 1)),
        )
        for number, (name, skill) in enumerate(zip(names, skills, strict=True))
    ]


def shifted_run(folder, name, dataset, shifts=(0, 1, 2), **fields):
    """A run whose masks are the references, moved along the first axis by each shift in turn."""
    options = ScoringOptions.for_dataset(dataset)
    rows = []
    for number, case in enumerate(dataset.cases):
        reference = case.read_mask()
        mask = Volume(np.roll(reference.data, shifts[number % len(shifts)], 0), reference.affine)
        write_volume(RunFolder(folder).prediction(case.id), mask)
        rows += score_case(mask, case, dataset, options)
    recorded = {"dataset": dataset_record(dataset), "scoring": options.recorded()}
    return write_run(folder, name, rows, **recorded | fields)
