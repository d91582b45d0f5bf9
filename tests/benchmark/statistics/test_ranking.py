import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from lesionbench.benchmark.metrics.catalog import METRICS
from lesionbench.benchmark.statistics.matrix import align, direction
from lesionbench.benchmark.statistics.ranking import SCHEMES, kendall_taus, rank
from support.score_tables import entry_of


def ranking(scheme, resamples=0, **dice):
    matrices = align([entry_of(name, dice=values) for name, values in dice.items()])
    return rank(matrices, ["dice"], scheme, resamples=resamples)


def table(result):
    return [(place.entry, place.rank, pytest.approx(place.score)) for place in result.places]


def test_the_schemes_disagree_where_they_should():
    dice = {"steady": [0.6, 0.6, 0.6], "erratic": [0.7, 0.7, 0.1]}
    assert table(ranking("mean-then-rank", **dice)) == [("steady", 1, 0.6), ("erratic", 2, 0.5)]
    assert table(ranking("rank-then-mean", **dice)) == [("erratic", 1, 4 / 3), ("steady", 2, 5 / 3)]
    assert table(ranking("significant-wins", **dice)) == [("erratic", 1, 0), ("steady", 1, 0)]


@pytest.mark.parametrize("scheme", ["mean-then-rank", "rank-then-mean"])
def test_ties_share_a_rank_and_skip_the_next(scheme):
    result = ranking(scheme, a=[0.9], b=[0.1 + 0.2], c=[0.3], d=[0.1])
    assert [place.rank for place in result.places] == [1, 2, 2, 4]


def test_wins_are_one_sided_wilcoxon_tests():
    noise = np.random.default_rng(0).normal(0, 0.03, (5, 25))
    dice = {name: 0.5 + 0.01 * i + noise[i] for i, name in enumerate("abcde")}
    options = {"alternative": "greater", "method": "asymptotic", "correction": True}
    expected = {
        a: sum(stats.wilcoxon(dice[a], dice[b], **options).pvalue <= 0.05 for b in dice if b != a)
        for a in dice
    }
    assert {p.entry: 4 * p.score for p in ranking("significant-wins", **dice).places} == expected
    assert len(set(expected.values())) > 2


def test_ranks_are_averaged_over_metrics_in_their_own_direction():
    entries = [
        entry_of("a", dice=[0.9], hd=[9.0], assd=[9.0]),
        entry_of("b", dice=[0.5], hd=[1.0], assd=[1.0]),
    ]
    for scheme in ("rank-then-mean", "mean-then-rank"):
        result = rank(align(entries), ["dice", "hd", "assd"], scheme)
        assert table(result) == [("b", 1, 4 / 3), ("a", 2, 5 / 3)]


@pytest.mark.parametrize(("convention", "winner"), [("medpy", "a"), ("isles15", "b")])
def test_isles_2015_ignores_the_distances_of_a_miss(convention, winner):
    entries = [
        entry_of("a", dice=[0.0], hd=[5.0], convention=convention),
        entry_of("b", dice=[0.2], hd=[50.0], convention=convention),
    ]
    assert rank(align(entries), ["hd"]).places[0].entry == winner


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_bootstrap_separates_only_what_differs(scheme):
    twin = np.random.default_rng(1).normal(0, 0.02, 40)
    result = ranking(scheme, 300, best=0.9 + twin, one=0.5 + twin, other=0.5 + twin[::-1])
    best, *twins = result.places
    assert (best.rank_low, best.rank_high, best.tied_with) == (1, 1, [])
    assert best.frequencies == (1, 0, 0)
    assert [place.tied_with for place in twins] == [[twins[1].entry], [twins[0].entry]]
    assert all(place.rank_low == 2 and 0 < place.frequencies[2] < 1 for place in twins)
    assert 0 < result.kendall_tau <= 1


def test_there_is_no_bootstrap_below_five_subjects():
    result = ranking("rank-then-mean", 100, a=[0.9] * 4, b=[0.1] * 4)
    assert (result.resamples, result.kendall_tau, result.places[0].rank_low) == (0, None, None)
    assert result.places[0].tied_with == ["b"]


def test_tau_agrees_with_scipy():
    ranks, others = np.array([1, 2, 2, 4, 5]), np.array([[2, 1, 3, 3, 5], [5, 4, 3, 2, 1], [1] * 5])
    expected = [stats.kendalltau(ranks, other).statistic for other in others[:2]]
    assert kendall_taus(ranks, others.T) == pytest.approx(expected)


@given(
    metric=st.sampled_from(list(METRICS)),
    stored=st.sampled_from([0.0, 1.0, np.nan, np.inf]),
    seed=st.integers(0, 1000),
)
def test_a_failed_case_ranks_last_whatever_its_row_says(metric, stored, seed):
    values = np.random.default_rng(seed).random(6) * (1000 if METRICS[metric].unit else 1)
    status = ["failed"] + ["ok"] * 5
    entries = [
        entry_of("crashed", status=status, diagonal_mm=100.0, **{metric: [stored, *values[1:]]}),
        entry_of("whole", **{metric: values}),
    ]
    matrices = align(entries)
    crashed, whole = direction(metric) * matrices[0].values[metric][:, 0]
    assert crashed <= whole
    for scheme in SCHEMES:
        ranks = {p.entry: p.rank for p in rank(matrices, [metric], scheme, resamples=0).places}
        assert ranks == {"whole": 1, "crashed": 1 if scheme == "significant-wins" else 2}
