from itertools import combinations, product

import numpy as np
import pytest

from lesionbench.baselines.shared.graph_cut import Energy, min_cut, neighbours


@pytest.mark.parametrize("rule_count", [0, 4])
@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_the_cut_is_the_brute_force_minimum(rule_count, size):
    random = np.random.default_rng(0)
    every_pair = np.array(list(combinations(range(8), 2))).T
    labellings = np.array(list(product([False, True], repeat=8)))
    for _ in range(10):
        pairs, rules = (random.permutation(every_pair, axis=1)[:, :n] for n in (12, rule_count))
        weights = size * random.random(12) * random.integers(0, 2, 12)
        energy = Energy(
            size * random.normal(size=8), pairs, weights, random.permuted(rules, axis=0)
        )
        allowed = (labellings[:, energy.rules[0]] <= labellings[:, energy.rules[1]]).all(axis=1)
        best = min(labellings[allowed], key=energy.of)
        np.testing.assert_array_equal(min_cut(energy), best)


def test_a_huge_cost_does_not_round_the_small_ones_away():
    energy = Energy(np.array([1e12, -1.0, -3.0]), np.array([[0, 0], [1, 2]]), np.array([2.0, 2.0]))
    assert min_cut(energy).tolist() == [False, False, True]


def test_nodes_without_pairs_follow_their_costs():
    energy = Energy(np.array([1.0, -1.0, 0.0]), np.zeros((2, 0), int), np.zeros(0))
    assert min_cut(energy).tolist() == [False, True, False]


@pytest.mark.parametrize(("connectivity", "reach"), [(6, 1), (26, 3)])
def test_each_neighbouring_pair_comes_once(connectivity, reach):
    inside = np.random.default_rng(0).random((3, 4, 5)) < 0.7
    places = np.argwhere(inside)
    found = []
    for step, pairs in neighbours(inside, connectivity):
        assert (places[pairs[1]] - places[pairs[0]] == step).all()
        found += map(tuple, pairs.T)
    near = combinations(range(len(places)), 2)
    assert sorted(found) == [(a, b) for a, b in near if sum((places[a] - places[b]) ** 2) <= reach]
