"""The comparison with raters, on simulated scores and on cubes whose overlaps are known."""

from collections import Counter

import numpy as np
import pytest
from scipy.stats import ttest_rel

from lesionbench import load_dataset
from lesionbench.benchmark.progress import Progress
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.benchmark.statistics.raters import RatedScores, band_of, rated_cases, rater_bands
from support.boards import shifted_run
from support.small_cohort import write_cohort

SKILLS = np.array([0.70, 0.70, 0.74])


def simulated(random, skill, subjects=20, seeds=1, seed_sd=0.0, skills=SKILLS):
    ease = random.normal(0, 0.1, subjects)
    raters = skills[:, None] + ease + random.normal(0, 0.04, (3, subjects))
    own = skill + ease + random.normal(0, 0.04, (seeds, 3, subjects))
    own += random.normal(0, seed_sd, (seeds, 1, 1))
    return RatedScores("abc", [f"s{n:03d}" for n in range(subjects)], raters, {"net": own})


def shares(skill, metric="dice", trials=1000, **design):
    random = np.random.default_rng(0)
    bands = (band_of(simulated(random, skill, **design), metric) for _ in range(trials))
    verdicts = Counter(band.standings[0].verdict for band in bands)
    return Counter({verdict: count / trials for verdict, count in verdicts.items()})


def test_the_intervals_are_scipys_with_bonferronis_rule():
    scores = simulated(np.random.default_rng(1), 0.7)
    (standing,) = band_of(scores, "dice").standings
    for gap, own, rater in zip(
        standing.differences, scores.entries["net"][0], scores.raters, strict=True
    ):
        expected = ttest_rel(own, rater).confidence_interval(1 - 0.05 / 3)
        assert (gap.low, gap.high) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("design", [{"subjects": 6}, {}, {"seeds": 5, "seed_sd": 0.03}])
def test_an_entry_just_below_equal_raters_is_seldom_called_within(design):
    found = shares(0.6999, skills=np.full(3, 0.7), **design)
    assert found["within"] + found["above"] <= 0.05
    assert found["undecided"] > 0.9


def test_clear_cases_are_decided():
    assert shares(0.735, trials=200, subjects=60)["within"] > 0.9
    assert shares(0.62, trials=200)["below"] > 0.9
    assert shares(0.82, trials=200)["above"] > 0.9
    assert shares(0.82, "hd95", trials=200)["below"] > 0.9
    assert shares(0.95, trials=20, subjects=4) == {"undecided": 1}


def test_an_entry_and_a_rater_meet_the_same_other_raters(tmp_path):
    """The raters' cubes are 0, 1 and 2 voxels along, and x9 lacks the last. A voxel costs 1/4."""
    dataset = load_dataset(write_cohort(tmp_path / "cohort"))
    twin, lost = (shifted_run(tmp_path / n, n, dataset, shifts=[1]) for n in ("twin", "lost"))
    entries = load_entries([twin, lost])
    entries[1].run.scores["status"] = "failed"
    cases = rated_cases(dataset, list(dataset.by_id))
    (band,) = rater_bands(entries, dataset, cases, ["lesion"], "dice", Progress(quiet=True))
    assert band.raters == pytest.approx({"mask": (3 * 0.625 + 0.75) / 4, "b": 0.75, "c": 0.625})
    twin, lost = ({d.rater: d.difference for d in each.differences} for each in band.standings)
    assert twin == pytest.approx({"mask": 0.25, "b": 0, "c": 0.25})
    assert lost == pytest.approx({rater: -mean for rater, mean in band.raters.items()})
