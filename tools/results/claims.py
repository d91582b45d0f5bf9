"""The papers' claims, tested on the real scans' Dice with a subject as the unit."""

from dataclasses import dataclass

import numpy as np

from lesionbench.benchmark.results.means import ALPHA, mean_interval
from lesionbench.benchmark.statistics.signed_rank import (
    paired_differences,
    signed_ranks,
    wilcoxon_p,
)
from lesionbench.benchmark.statistics.significance import holm, rank_sum

# Each claim's pairs: the run that should win, the other, and the gain that the paper published.
PAIRS = {
    "Parcellation helps, and LDDMM more than affine": [
        ("mi-unet", "unet-3d", "+0.04"),
        ("mi-unet-2d", "unet-2d", "+0.04"),
        ("mi-unet", "mi-unet-affine", ""),
        ("mi-unet-2d", "mi-unet-2d-affine", "+0.02"),
    ],
    "3D beats 2D": [("mi-unet", "mi-unet-2d", "+0.07"), ("unet-3d", "unet-2d", "+0.07")],
    "Learned fusion beats majority vote, which beats union": [
        ("multipath-25d", "multipath-majority", "+0.04"),
        ("multipath-majority", "multipath-union", "+0.15"),
    ],
    "DeepMedic's second pathway and its CRF help": [
        ("deepmedic-no-crf", "deepmedic-one-pathway", "+0.02"),
        ("deepmedic", "deepmedic-no-crf", "+0.01"),
    ],
}
HEADLINE = ("mi-unet", "multipath-25d", "deepmedic")


@dataclass(frozen=True)
class Finding:
    comparison: str
    published: str
    difference: float
    interval: tuple[float, float] | None
    p: float


def paired(comparison, published, better, worse):
    # Not through `compare`, which refuses runs whose folds differ, as they must for one claim.
    assert better.dice.index.equals(worse.dice.index)
    differences = paired_differences(better.dice.to_numpy(), worse.dice.to_numpy())
    (p,) = wilcoxon_p(signed_ranks(differences[None]))
    return Finding(comparison, published, differences.mean(), mean_interval(differences), p)


def by_size(results):
    runs = [results["cross-study", name] for name in HEADLINE]
    dice, volumes = sum(run.dice for run in runs) / len(runs), runs[0].by_subject["reference_ml"]
    cut = np.quantile(volumes, 1 / 3)
    small, others = dice[volumes <= cut].to_numpy(), dice[volumes > cut].to_numpy()
    comparison = f"{len(others)} subjects over {cut:.1f} ml − the {len(small)} below"
    return Finding(
        comparison, "+0.19", others.mean() - small.mean(), None, rank_sum(others, small)[0]
    )


def findings(results):
    """By claim."""
    found = {
        claim: [
            paired(f"`{a}` − `{b}`", gain, results["cross-study", a], results["cross-study", b])
            for a, b, gain in pairs
        ]
        for claim, pairs in PAIRS.items()
    }
    found["Cross-study scores fall below within-study ones"] = [
        paired(f"`{name}`: within − across", "", within, results["cross-study", name])
        for (table, name), within in results.items()
        if table == "within-study"
    ]
    return found | {"Small lesions are the hardest": [by_size(results)]}


def verdicts(of_one_claim):
    """Each finding's corrected p, and what follows from it."""
    corrected = holm(np.array([finding.p for finding in of_one_claim]))
    for finding, p in zip(of_one_claim, corrected, strict=True):
        decided = "holds" if finding.difference > 0 else "fails"
        yield finding, p, decided if p <= ALPHA else "not significantly different"
