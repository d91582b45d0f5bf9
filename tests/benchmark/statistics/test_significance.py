"""Each test against SciPy or statsmodels, and its error rate in a simulation."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.weightstats import DescrStatsW

from lesionbench.benchmark.results.means import mean_interval, median_interval
from lesionbench.benchmark.statistics import signed_rank, significance
from lesionbench.benchmark.statistics.pairs import holm_matrix


def wilcoxon(differences):
    return signed_rank.wilcoxon_p(signed_rank.signed_ranks(np.atleast_2d(differences)))


def sample(count, tied=False):
    values = np.random.default_rng(count).normal(0.3, 1, count)
    return np.round(values * 3) if tied else values


@pytest.mark.parametrize("count", [2, 5, 8, 30, 50, 51, 400])
@pytest.mark.parametrize("tied", [False, True])
def test_wilcoxon_agrees_with_scipy(count, tied):
    differences = sample(count, tied)
    assert wilcoxon(differences)[0] == pytest.approx(stats.wilcoxon(differences).pvalue, rel=1e-9)


def test_wilcoxon_is_exact_when_few_of_many_subjects_differ():
    assert wilcoxon([1.0] * 4 + [0.0] * 96)[0] == 2 / 16


def test_rounding_in_a_difference_does_not_break_a_tie():
    a, b = np.array([0.3, 0.1, 0.8, 0.1 + 0.2]), np.array([0.2, 0.2, 0.7, 0.3])
    assert len(set(np.abs(a - b))) == 4
    ranks = signed_rank.signed_ranks(signed_rank.paired_differences(a, b)[None])
    assert ranks.tolist() == [[2, -2, 2, 0]]


@pytest.mark.parametrize("count", [2, 5, 12])
@pytest.mark.parametrize("tied", [False, True])
def test_exact_permutation_agrees_with_scipy(count, tied):
    differences = sample(count, tied) / 10
    expected = stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=np.inf
    )
    assert significance.permutation_p(differences[None])[0] == pytest.approx(expected.pvalue)


def test_sampled_permutation_is_seeded_close_to_the_truth_and_never_zero():
    rows = np.array([[1.0] * 25 + [-1.0] * 15, [1.0] * 40])
    p = significance.permutation_p(rows, seed=3)
    assert p[0] == pytest.approx(stats.binomtest(25, 40).pvalue, abs=0.012)
    assert p[1] == 1 / 10_000
    assert p[0] == significance.permutation_p(rows[:1], seed=3)[0]
    assert p[0] != significance.permutation_p(rows[:1], seed=4)[0]


def test_t_test_and_interval_agree_with_scipy_and_statsmodels():
    differences = sample(9)
    expected = stats.ttest_1samp(differences, 0).pvalue
    assert significance.paired_t_p(differences) == pytest.approx(expected)
    assert mean_interval(differences) == pytest.approx(DescrStatsW(differences).tconfint_mean())
    assert mean_interval(differences[:4]) is None


@pytest.mark.parametrize("count", [6, 9, 40])
def test_median_interval_agrees_with_scipy(count):
    expected = stats.quantile_test(sample(count)).confidence_interval()
    assert median_interval(sample(count)) == tuple(expected)
    assert median_interval(sample(5)) is None


def test_rank_sum_agrees_with_scipy_and_is_exact_with_ties_in_tiny_groups():
    a, b = sample(20), sample(31) - 1
    assert significance.rank_sum(a, b)[0] == pytest.approx(stats.mannwhitneyu(a, b).pvalue)
    assert significance.rank_sum(np.ones(3), np.zeros(3)) == pytest.approx((2 / 20, 1))
    assert significance.rank_sum(np.ones(3), np.ones(4)) == (1, 0)


def test_holm_and_mcnemar_agree_with_statsmodels():
    p = np.array([0.04, 0.001, 0.3, 0.04, 0.012, 0.9])
    assert significance.holm(p) == pytest.approx(multipletests(p, method="holm")[1])
    assert significance.mcnemar_p(9, 2) == pytest.approx(mcnemar([[5, 9], [2, 5]]).pvalue / 2)


@pytest.mark.parametrize("tied", [False, True])
def test_a_resample_is_tested_as_if_it_had_been_written_out(tied):
    differences = sample(30, tied)
    counts = np.random.default_rng(0).multinomial(30, [1 / 30] * 30, 5)
    (scores,) = signed_rank.resampled_z_scores(differences[None], counts.T)
    for score, drawn in zip(scores, counts, strict=True):
        written_out = np.repeat(differences, drawn)
        expected = stats.wilcoxon(written_out, method="asymptotic", correction=True)
        assert 2 * stats.norm.sf(abs(score)) == pytest.approx(expected.pvalue, rel=1e-4)


@pytest.mark.parametrize("count", [8, 20, 60])
def test_false_positives_stay_at_alpha(count):
    a, b = np.random.default_rng(1).beta(4, 2, (2, 3000, count))
    differences = a - b
    t = np.array([significance.paired_t_p(row) for row in differences])
    for p in (wilcoxon(differences), significance.permutation_p(differences), t):
        assert 0.03 < np.mean(p <= 0.05) < 0.062


def test_holm_holds_the_chance_of_any_false_positive():
    boards = np.random.default_rng(2).beta(4, 2, (1000, 6, 60))
    assert 0.015 < np.mean([(holm_matrix(board) <= 0.05).any() for board in boards]) < 0.06


@pytest.mark.parametrize("count", [5, 10, 50])
def test_intervals_cover(count):
    a, b = np.random.default_rng(3).beta(4, 2, (2, 3000, count))
    differences = a - b + 0.1
    assert (
        0.935 < np.mean([low < 0.1 < high for low, high in map(mean_interval, differences)]) < 0.965
    )
    if count > 5:
        assert np.mean([low < 0.1 < high for low, high in map(median_interval, differences)]) > 0.94
