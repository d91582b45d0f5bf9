"""Judging fibre trackers by how well their connectomes separate patients from controls."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....benchmark.progress import Progress
from ....datasets.images.volume import Array
from ..catalogue import CONNECTOME
from ..sources import DEMO, Results, Row, open_table, refuse_overwriting
from . import classifier
from .subjects import REQUIRED, Sample, read_samples
from .synthetic import write_demo

_TOP_SHARE = 0.01
_FEWEST_LISTED = 5
_FALSE_DISCOVERY_RATE = 0.05


def analyse(source: str, out: Path, seed: int, progress: Progress) -> Results:
    table = open_table(source, REQUIRED, write_demo)
    refuse_overwriting(table, out, ("accuracy", "connections", "groups"))
    accuracy: list[Row] = []
    connections: list[Row] = []
    samples = read_samples(table, progress)
    for sample in progress.track(samples, "classify"):
        classes = sample.groups == max(sample.groups)
        for normalisation, rows in classifier.features(sample.connectomes).items():
            about = {"tracker": sample.tracker, "normalisation": normalisation}
            p, q = classifier.group_effects(rows, classes, sample.covariates)
            found = int((q < _FALSE_DISCOVERY_RATE).sum()) if np.isfinite(q).any() else None
            accuracy.append(about | _accuracy(rows, classes, seed) | {"differing": found})
            connections += [about | each for each in _heaviest(sample, rows, classes, p, q)]
    groups = [row for sample in samples for row in _groups(sample)]
    results = Results(
        analysis=CONNECTOME,
        table=table.path,
        synthetic=source == DEMO,
        settings={"seed": seed},
        tables={"accuracy": accuracy, "connections": connections, "groups": groups},
    )
    results.save(out)
    return results


def _accuracy(rows: Array, classes: Array, seed: int) -> dict[str, object]:
    hits = classifier.held_out_hits(rows, classes, seed)
    return {
        "subjects": len(classes),
        "accuracy": float(hits.mean()),
        "lowest": float(hits.mean(axis=1).min()),
        "highest": float(hits.mean(axis=1).max()),
        "balanced_accuracy": float(hits[:, classes].mean() + hits[:, ~classes].mean()) / 2,
        "larger_group": float(max(classes.mean(), 1 - classes.mean())),
    }


def _heaviest(
    sample: Sample, rows: Array, classes: Array, p: Array, q: Array
) -> Iterator[dict[str, object]]:
    """The top of the ranking, and any other connection that differs between the groups."""
    regions = sample.connectomes[0].regions
    later, earlier = np.tril_indices(len(regions))
    weights = classifier.weights(rows, classes)
    present = np.flatnonzero(rows.any(axis=0))
    listed = max(math.ceil(_TOP_SHARE * len(present)), _FEWEST_LISTED)
    for rank, edge in enumerate(present[np.argsort(-np.abs(weights[present]), stable=True)], 1):
        if rank <= listed or q[edge] < _FALSE_DISCOVERY_RATE:
            group = (max if weights[edge] > 0 else min)(sample.groups.tolist())
            yield {
                "rank": rank,
                "region_a": regions[earlier[edge]],
                "region_b": regions[later[edge]],
                "weight": float(abs(weights[edge])),
                "speaks_for": group if weights[edge] else "",
                "p": float(p[edge]) if np.isfinite(p[edge]) else None,
                "q": float(q[edge]) if np.isfinite(q[edge]) else None,
            }


def _groups(sample: Sample) -> Iterator[Row]:
    for group in sorted(set(sample.groups.tolist())):
        members = [sample.connectomes[index] for index in np.flatnonzero(sample.groups == group)]
        lengths = np.array([[each.mean_length_mm, each.longest_mm] for each in members], float)
        mean, longest = lengths.mean(axis=0).tolist() if np.isfinite(lengths).all() else [None] * 2
        yield {
            "tracker": sample.tracker,
            "group": group,
            "subjects": len(members),
            "mean_length_mm": mean,
            "longest_mm": longest,
        }
