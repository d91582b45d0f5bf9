from itertools import combinations, product

import numpy as np
import pytest

from lesionbench.baselines.forests.forest_learned_crf.field import (
    Field,
    descend,
    energy,
    learn_weights,
    plain_weights,
)
from lesionbench.baselines.forests.forest_learned_crf.method import ForestLearnedCrf, rays
from support.forests import ball, held_out_dice, phantom, trained

RING, CORE = 1, 2


def ringed_slice(rng):
    """A thin ring around a core, and probabilities that take the ring for more of the core."""
    shape, centre = (32, 32, 1), (*rng.integers(13, 19, 2), 0)
    truth = (ball(shape, centre, 10).astype(int) + ball(shape, centre, 8)).ravel()
    logits = np.array([[2, 0, 0], [0, 1.7, 2], [0, 0, 2]])[truth] + rng.normal(0, 0.5, (1024, 3))
    shares = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
    intensities = rng.normal(truth, 0.3)[None]
    return Field.of(shares, intensities, np.ones(shape, bool)), truth


def error_and_ring_dice(weights, slices):
    found = np.concatenate([field.minimise(weights) for field, _ in slices])
    truth = np.concatenate([truth for _, truth in slices])
    ring, true_ring = found == RING, truth == RING
    return np.mean(found != truth), 2 * np.sum(ring & true_ring) / (ring.sum() + true_ring.sum())


def test_learnt_weights_save_a_ring_that_the_best_potts_model_loses():
    rng = np.random.default_rng(0)
    training, test = ([ringed_slice(rng) for _ in range(10)] for _ in range(2))
    potts = min(
        (plain_weights(3, smoothing) for smoothing in (0, 0.1, 0.25, 0.5, 1, 2)),
        key=lambda weights: error_and_ring_dice(weights, training)[0],
    )
    learnt = learn_weights(training, rng.integers(10, size=60), 1e4)
    potts_error, potts_dice = error_and_ring_dice(potts, test)
    error, dice = error_and_ring_dice(learnt, test)
    assert error < potts_error / 2
    assert dice > potts_dice + 0.15


def test_the_weights_stay_symmetric_and_never_negative():
    # A chessboard would reward a negative cost for borders.
    truth = np.indices((6, 6)).sum(axis=0).ravel() % 2
    field = Field.of(0.4 + 0.2 * np.eye(2)[truth], np.zeros((1, 36)), np.ones((6, 6, 1), bool))
    history = np.array(list(descend([(field, truth)], [0] * 5, slack_cost=1e4)))
    assert history.min() == 0
    np.testing.assert_array_equal(history, history.swapaxes(1, 2))


@pytest.mark.parametrize("seed", range(6))
def test_no_swap_of_two_classes_lowers_the_energy_further(seed):
    rng = np.random.default_rng(seed)
    inside, truth = np.ones((3, 3, 1), bool), rng.integers(3, size=9)
    field = Field.of(rng.dirichlet(np.ones(3), 9), rng.normal(0, 0.3, (2, 9)), inside)
    weights = rng.uniform(0.1, 0.6, (3, 3))
    weights += weights.T

    def cost(classes):
        return energy(weights, field.terms(classes)) - np.sum(classes != truth)

    found = field.minimise(weights, unlike=truth)
    for pair in combinations(range(3), 2):
        free, other = np.isin(found, pair), found.copy()
        for choice in product(pair, repeat=free.sum()):
            other[free] = choice
            assert cost(found) <= cost(other) + 1e-4


def test_no_pair_crosses_slices():
    field = Field.of(np.full((8, 2), 0.5), np.zeros((1, 8)), np.ones((2, 2, 2), bool))
    assert field.pairs.shape == (2, 8)
    assert field.terms(np.arange(8) % 2)[0, 1] == 0


def test_rays_end_at_the_wall_of_a_box_in_every_direction():
    image = np.ones((41, 41, 1), np.float32)
    image[5:36, 5:36] = 2
    lengths = np.array(list(rays(image)))[..., 0]
    assert np.ptp(lengths[:, 20, 20]) <= 1
    assert sorted(lengths[::2, 25, 20] - lengths[::2, 20, 20]) == [-5, 0, 0, 5]


def test_the_method_predicts_with_the_weights_that_it_learnt(tmp_path):
    rng, shape = np.random.default_rng(0), (16, 16, 6)
    lesions = [ball(shape, (*rng.integers(5, 11, 2), 3), 4) for _ in range(4)]
    cases = [phantom([rng.normal(3.0 * m)], m, subject=str(n)) for n, m in enumerate(lesions)]
    settings = {"trees": 5, "samples": 100, "slices": 8, "steps": 15}
    method, context = trained(ForestLearnedCrf, cases[:3], tmp_path, **settings)
    assert held_out_dice(method, context, cases[3:]) > 0.8
    method.arrays["weights"][-1, -1] = 0
    assert held_out_dice(method, context, cases[3:]) < 0.7
