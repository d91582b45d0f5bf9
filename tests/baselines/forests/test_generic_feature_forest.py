from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from lesionbench.baselines.forests.generic_feature_forest import GenericFeatureForest, grown_tumour
from lesionbench.benchmark.methods.predictions import most_likely
from lesionbench.datasets.images.volume import Grid
from support.forests import ball, held_out_dice, phantom, trained
from support.methods import make_context

SHAPE = (32, 24, 12)
SMALL = {"trees": 8, "samples": 12_000}


class Unmirrored(GenericFeatureForest):
    def features(self, bank, context):
        blocks = super().features(bank, context)
        return blocks[:4] + blocks[7:]


class SmoothingOnly(GenericFeatureForest):
    def features(self, bank, context):
        return super().features(bank, context)[:4]


def with_a_healthy_pair(seed):
    rng = np.random.default_rng(seed)
    lesion, twin = (
        ball(SHAPE, (rng.integers(5, 10), y, rng.integers(4, 8)), 3)
        for y in rng.permutation([5, 18])
    )
    lesion = lesion[:: rng.choice([1, -1])]
    return phantom([3 * (lesion | twin | twin[::-1]) + rng.normal(0, 0.5, SHAPE)], lesion)


def with_a_noisy_lesion(seed):
    rng = np.random.default_rng(seed)
    lesion = ball(SHAPE, rng.integers((5, 5, 5), (27, 19, 7)), 5)
    return phantom([rng.normal(0, 1 + lesion)], lesion)


def scores(kinds, make, folder):
    cases = [make(seed) for seed in range(10)]
    return [held_out_dice(*trained(kind, cases[:8], folder, **SMALL), cases[8:]) for kind in kinds]


def test_the_mirror_tells_a_lesion_from_a_symmetric_pair(tmp_path):
    full, unmirrored = scores([GenericFeatureForest, Unmirrored], with_a_healthy_pair, tmp_path)
    assert full > 0.7
    assert unmirrored < full - 0.15


def test_histograms_find_a_lesion_that_differs_only_in_variance(tmp_path):
    full, smoothing = scores([GenericFeatureForest, SmoothingOnly], with_a_noisy_lesion, tmp_path)
    assert full > smoothing + 0.3


def test_forty_features_a_sequence_and_the_lesion_keeps_its_share(tmp_path):
    case = with_a_noisy_lesion(0)
    case = phantom([case.bank.images[0]] * 2, case.classes.reshape(SHAPE))
    method, context = trained(GenericFeatureForest, [case], tmp_path, trees=1, samples=2000)
    rows, classes = method.training_set([case], context)
    assert rows.shape == (2000, 83)
    assert abs(classes.mean() - case.classes.mean()) < 1e-3


def test_each_task_has_its_own_clean_up(tmp_path):
    probability = np.zeros((40, 20, 20), np.float32)
    probability[1:13, 1:13, 1:13], probability[5, 5, 5] = 0.45, 0
    probability[16:30, 1:15, 1:15], probability[34:37, 1:4, 1:4] = 0.37, 0.9
    soft, scan = most_likely({1: probability}), SimpleNamespace(grid=Grid((40, 20, 20), np.eye(4)))
    context = make_context(tmp_path, {"task": "auto"})
    assert GenericFeatureForest().decide(soft, None, scan, context).labels.sum() == 12**3
    context = replace(context, modalities=("t2", "tmax"))
    assert GenericFeatureForest().decide(soft, None, scan, context).labels.sum() == 14**3

    line = np.reshape([0, 0, 2, 2, 3, 4, 0], (7, 1, 1))
    assert grown_tumour(line, 2, (1, 2, 3, 4), scan.grid).ravel().tolist() == [0, 2, 2, 3, 3, 4, 0]
    assert grown_tumour(line, 2, (2, 3, 4), scan.grid).ravel().tolist() == [0, 2, 2, 2, 3, 4, 0]
