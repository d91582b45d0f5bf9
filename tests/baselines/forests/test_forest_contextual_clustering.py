from dataclasses import replace

import numpy as np
import pytest

from lesionbench import load_dataset
from lesionbench.baselines.forests.forest_contextual_clustering import (
    ForestContextualClustering,
    contextual_clusters,
    template_places,
)
from lesionbench.baselines.shared.forests.bank import FeatureBank
from lesionbench.datasets.images.image_files import Images
from lesionbench.datasets.preprocessing.prepare import Preprocessing
from lesionbench.storage.cache import cache_root
from support.brains import small_brains
from support.forests import ball, dice, phantom, trained
from support.methods import make_context

SHAPE = (48, 48, 48)
LESION = ball(SHAPE, (24, 24, 24), 8)


def test_clustering_removes_specks_and_fills_holes_as_no_threshold_can():
    rng = np.random.default_rng(0)
    probability = rng.gamma(4, 0.025, SHAPE)
    probability[LESION] = np.where(rng.random(LESION.sum()) < 0.15, 0.4, 0.8)
    specks = rng.choice(np.flatnonzero(~LESION), 300, replace=False)
    probability.flat[specks] = 0.85
    found = contextual_clusters(probability)
    assert found.flat[specks].mean() < 0.1
    assert found[ball(SHAPE, (24, 24, 24), 6)].all()
    assert dice(found, LESION) > max(dice(probability > t, LESION) for t in np.arange(0, 1, 0.02))
    np.testing.assert_array_equal(contextual_clusters(probability, 0), probability > 0.6)


@pytest.mark.parametrize("background", [0, 0.002])
def test_a_confident_map_keeps_its_lesion(background):
    probability = np.where(LESION, 1, np.random.default_rng(0).gamma(2, background, SHAPE))
    assert dice(contextual_clusters(probability), LESION) > 0.95
    assert not contextual_clusters(probability * ~LESION).any()


def test_the_group_template_leaves_lesions_out(tmp_path):
    shape, rng = (16, 16, 16), np.random.default_rng(0)
    usual, lesion = ball(shape, (7.5, 4, 8), 4), ball(shape, (3, 12, 8), 3)
    cases = [phantom(4 * (usual | lesion) + rng.normal(size=(4, *shape)), lesion) for _ in range(4)]
    method, context = trained(ForestContextualClustering, cases[:3], tmp_path, trees=2)
    features = np.concatenate(method.features(cases[3].bank, context))
    assert len(features) == 16
    assert features[4:8, lesion.ravel()].mean() > 2.5
    assert features[4:8, usual.ravel()].mean() < 0.7


@pytest.mark.slow
def test_lddmm_moves_the_affine_places_by_millimetres(tmp_path):
    case = load_dataset(small_brains("chronic stroke", ["t1"])).cases[0]
    context = replace(make_context(tmp_path, {"registration": "lddmm"}), cache=cache_root())
    bank = FeatureBank.of(Images(case.images), Preprocessing(4.0), context.cache)
    moved = np.linalg.norm(template_places(bank, context) - bank.coordinates(), axis=0)
    assert 0.1 < moved.mean() < 5
