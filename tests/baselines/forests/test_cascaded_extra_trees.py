import numpy as np
import pytest

from lesionbench.baselines.forests.cascaded_extra_trees import (
    CascadedExtraTrees,
    Passage,
    Stage,
    appearance,
    best_expected_dice,
    rescaled,
)
from lesionbench.errors import InputError
from support.forests import ball, dice, phantom, trained
from support.methods import make_context

SHAPE = (20, 20, 20)


class Shuffled(CascadedExtraTrees):
    def stage_features(self, name, passage, context):
        blocks = super().stage_features(name, passage, context)
        if name == "context":
            order = np.random.default_rng(0).permutation(passage.bank.everywhere)
            blocks[-7:] = [block[:, order] for block in blocks[-7:]]
        return blocks


def with_look_alikes(seed):
    """A lesion is mostly grey, like many specks among black and white. Smoothed, all is grey."""
    rng = np.random.default_rng(seed)
    lesion = ball(SHAPE, rng.integers(5, 15, 3), 5)
    grey = rng.random(SHAPE) < np.where(lesion, 0.9, 0.15)
    image = np.where(grey, 0, rng.choice([-3, 3], SHAPE)) + rng.normal(0, 0.3, SHAPE)
    noise = rng.normal(size=SHAPE)
    return phantom([image, noise], lesion, ("t1", "flair"))


def by_stage(method, context, bank):
    passage, stages = Passage(bank, context), []
    for (name, forest), cut in zip(method.forests.items(), method.arrays["exits"], strict=True):
        passage.advance(forest, method.stage_features(name, passage, context), cut)
        stages.append(passage.probabilities[1].copy())
    return stages


def log_loss(probability, truth):
    return -np.log(np.maximum(np.where(truth, probability, 1 - probability), 1e-4)).mean()


def test_the_threshold_maximises_the_expected_dice():
    faint = np.repeat([0.3, 0.001], [500, 50_000])
    assert np.flatnonzero(best_expected_dice(faint)).tolist() == list(range(500))
    assert not best_expected_dice(faint / 10).any()
    for p in np.random.default_rng(0).beta(0.3, 2, (3, 400)):
        masks = (p > t for t in np.arange(1000) / 1000)
        best = max(masks, key=lambda mask, p=p: 2 * p[mask].sum() / (p.sum() + mask.sum()))
        np.testing.assert_array_equal(best_expected_dice(p), best)


def test_the_last_stage_gains_from_the_neighbours_probabilities(tmp_path):
    cases = [with_look_alikes(seed) for seed in range(9)]
    truth = np.concatenate([case.classes for case in cases[6:]])

    def gains(kind):
        method, context = trained(kind, cases[:6], tmp_path, trees=10, samples=2000, folds=2)
        _, second, third = np.hstack([by_stage(method, context, case.bank) for case in cases[6:]])
        left = second < 0.01
        assert left.any()
        np.testing.assert_array_equal(third[left], second[left])
        last = method.probabilities(cases[-1].bank, context)[1]
        np.testing.assert_array_equal(last, third[-len(last) :])
        before, after = (dice(best_expected_dice(each), truth) for each in (second, third))
        return log_loss(second, truth) - log_loss(third, truth), after - before

    (loss_gain, dice_gain), (shuffled_loss, shuffled_dice) = map(
        gains, [CascadedExtraTrees, Shuffled]
    )
    assert loss_gain > 0.01
    assert dice_gain > 0.05
    assert shuffled_loss < loss_gain / 3
    assert shuffled_dice < dice_gain / 3


def test_tree_size_is_chosen_on_other_subjects(tmp_path):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(900, 2)).astype(np.float32)
    noisy = (rows[:, 0] + rng.normal(size=900) > 0).astype(int)
    context = make_context(tmp_path, {"trees": 5, "depths": [1, 5, 40], "leaf_sizes": [1]})
    assert Stage(rows, noisy, np.ones(900), np.arange(900) % 3, context).best_size == (5, 1)
    with pytest.raises(InputError, match="depths"):
        CascadedExtraTrees.check_settings({**CascadedExtraTrees.profiles["quick"], "depths": []})


@pytest.mark.parametrize(
    ("modalities", "count"),
    [
        (("t1", "t2", "flair", "dwi"), 3 + 20 + 12),
        (("t1c", "t2", "dwi", "ttp", "tmax"), 3 + 20 + 24),
    ],
)
def test_the_features_follow_the_modalities(modalities, count):
    images = np.random.default_rng(0).normal(size=(len(modalities), 6, 6, 6))
    bank = phantom(images, np.zeros((6, 6, 6)), modalities).bank
    assert sum(map(len, appearance(rescaled(bank)))) == count
