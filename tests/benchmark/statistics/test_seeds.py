"""Several seeds of a method as one entry. The scores are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from lesionbench import InputError, compare, gate
from lesionbench.benchmark.statistics.describe import describe
from lesionbench.benchmark.statistics.matrix import align
from lesionbench.benchmark.statistics.pairs import compare_pairs
from lesionbench.benchmark.statistics.seeds import PooledEntry
from support.score_tables import entry_of, run_of

BASE = np.random.default_rng(0).uniform(0.5, 0.7, 40)


def seeds_of(folder, method, shifts, **record):
    noise = np.random.default_rng(len(method)).normal(0, 0.005, (len(shifts), len(BASE)))
    facts = {"method": {"id": method, "source": "built-in"}, **record}
    return [
        run_of(folder / f"{method}-{seed}", facts | {"seed": seed}, dice=BASE + shift + noise[seed])
        for seed, shift in enumerate(shifts)
    ]


def test_a_lead_within_the_luck_of_training_is_no_finding(tmp_path):
    lucky, plain = seeds_of(tmp_path, "lucky", [0.06, -0.02, 0.02]), seeds_of(tmp_path, "b", [0])
    result = compare(lucky, plain, pool_seeds=True)
    (pair,) = result.pairs
    assert (pair.a, pair.mean_difference) == ("lucky", pytest.approx(0.02, abs=0.003))
    assert pair.p_wilcoxon < 1e-6 < 0.05 < pair.p_holm
    assert pair.better is None
    assert all(r.places[0].tied_with and r.places[0].rank_high == 2 for r in result.rankings[:2])
    assert [place.rank for place in result.rankings[2].places] == [1, 1]
    assert result.entries[0]["seeds"] == [0, 1, 2]
    (overall,) = (rule for rule in gate(lucky, plain).rules if rule.rule == "overall")
    assert (pair.ci_low, pair.ci_high) == pytest.approx((overall.ci_low, overall.ci_high))


def test_a_steady_lead_is_one(tmp_path):
    runs = seeds_of(tmp_path, "aa", [0.05, 0.055, 0.045]), seeds_of(tmp_path, "b", [0, 0.004, 0])
    assert compare(runs, pool_seeds=True).pairs[0].better == "aa"


def test_where_subjects_agree_the_test_is_welchs_on_the_seeds(tmp_path):
    shifts = [0.05, 0.11, 0.02], [0.0, 0.01, -0.02, 0.015]
    runs = seeds_of(tmp_path, "aa", shifts[0]), seeds_of(tmp_path, "b", shifts[1])
    expected = stats.ttest_ind(*shifts, equal_var=False).pvalue
    assert compare(runs, pool_seeds=True).pairs[0].p_t == pytest.approx(expected, rel=0.05)


def test_other_settings_are_not_pooled_and_one_seed_counts_once(tmp_path):
    narrow = seeds_of(tmp_path / "narrow", "net", [0, 0.01], settings={"width": 8})
    wide = seeds_of(tmp_path / "wide", "net", [0, 0.01], settings={"width": 16})
    assert [e["seeds"] for e in compare(narrow, wide, pool_seeds=True).entries] == [[0, 1]] * 2
    with pytest.raises(InputError, match="same seed"):
        compare(narrow, narrow[0], pool_seeds=True)


def test_a_case_that_failed_in_one_seed_counts_as_the_worst_there():
    good, bad = entry_of("0", dice=[0.8, 0.6]), entry_of("1", dice=0.9, status=["ok", "failed"])
    (matrix,) = align([PooledEntry("net", good.scores, seeds=(good, bad))])
    assert matrix.values["dice"].tolist() == [pytest.approx([0.85, 0.3])]
    assert matrix.failed.tolist() == [[False, True]]


def test_equal_methods_seldom_differ_and_their_intervals_cover():
    random = np.random.default_rng(0)
    one = entry_of("seed", dice=BASE)
    (matrix,) = align([PooledEntry(name, one.scores, seeds=(one,) * 3) for name in "ab"])
    found, fixed, covered = [], [], []
    for _ in range(1000):
        subjects = random.normal(0.6, 0.08, 40)
        seeds = subjects + random.normal(0, 0.02, (2, 3, 1)) + random.normal(0, 0.03, (2, 3, 40))
        drawn = replace(matrix, values={"dice": seeds.mean(axis=1)}, seeds={"dice": tuple(seeds)})
        (pair,) = compare_pairs(drawn, "dice", permutation=False)
        summary = describe(drawn, "dice")[0]
        found.append(pair.better is not None)
        fixed.append(pair.p_wilcoxon <= 0.05)
        covered.append(summary.ci_low < 0.6 < summary.ci_high)
    assert np.mean(found) < 0.07 < 0.5 < np.mean(fixed)
    assert 0.92 < np.mean(covered) < 0.98
