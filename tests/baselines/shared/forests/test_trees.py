from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from lesionbench.baselines.shared import components
from lesionbench.baselines.shared.forests import sampling, trees
from lesionbench.baselines.shared.forests.thresholds import dice_by_threshold
from lesionbench.baselines.shared.forests.trees import Trees, learner
from lesionbench.errors import InputError
from support.forests import dice

ROWS = np.random.default_rng(0).normal(size=(600, 5)).astype(np.float32)
CLASSES = 2 * (ROWS[:, 0] * ROWS[:, 1] > 0.3)


@pytest.mark.parametrize("extra", [False, True])
def test_stored_trees_predict_what_scikit_learn_does(extra, tmp_path, monkeypatch):
    forest = learner(7, 0, extra=extra, min_samples_leaf=3).fit(ROWS[:300], CLASSES[:300])
    Trees.of(forest, 4).save(tmp_path / "trees")
    stored = Trees.load(tmp_path / "trees")
    thresholds = forest.estimators_[0].tree_.threshold.astype(np.float32)
    rows = np.concatenate([ROWS, np.repeat(thresholds[:, None], 5, axis=1)])
    monkeypatch.setattr(trees, "_VALUES_PER_CHUNK", 700)
    found = stored.predict([rows.T[:2], rows.T[2:]], np.arange(len(rows)))
    assert_allclose(found[[0, 2]].T, forest.predict_proba(rows), atol=1e-6)
    assert not found[[1, 3]].any()
    assert stored.predict([rows.T], np.arange(0)).shape == (4, 0)
    with pytest.raises(InputError, match="trained on 5 features"):
        stored.of_rows(ROWS[:, :4])


def test_a_forest_that_saw_no_lesion_predicts_none():
    forest = Trees.of(learner(2, 0).fit(ROWS, 0 * CLASSES), 2)
    assert_array_equal(forest.of_rows(ROWS[:2]), [[1, 1], [0, 0]])


@pytest.mark.parametrize("root", [(5, 1, 2), (0, 0, 2), (0, 1, 10**6), (-1, 10**6, 0)])
def test_a_damaged_forest_is_refused(root, tmp_path):
    whole = Trees.of(learner(2, 0).fit(ROWS, CLASSES), 3)
    replace(whole, nodes=np.vstack([root, whole.nodes[1:]])).save(tmp_path / "trees")
    with pytest.raises(InputError, match="whole forest"):
        Trees.load(tmp_path / "trees")


def test_sampling():
    classes, rng = np.repeat([0, 1, 2], [9000, 980, 20]), np.random.default_rng(0)

    def counts(voxels):
        assert len(set(voxels)) == len(voxels)
        return np.bincount(classes[voxels]).tolist()

    assert counts(sampling.in_proportion(classes, 1000, rng)) == [900, 98, 2]
    assert counts(sampling.in_proportion(classes, 1000, rng, least=50)) == [900, 98, 20]
    assert counts(sampling.lesion_first(classes, 3000, rng)) == [2000, 980, 20]
    voxels = sampling.per_class(classes, 100, rng)
    assert counts(voxels) == [100, 100, 20]
    weights = sampling.weights_undoing(classes, voxels)
    assert_allclose(np.bincount(classes[voxels], weights), [9000, 980, 20])


def test_component_filters():
    rng = np.random.default_rng(0)
    dense, sparse, cube = (
        rng.random((9, 9, 9)) < 0.75,
        rng.random((9, 9, 9)) < 0.07,
        np.ones([3] * 3),
    )
    assert_array_equal(components.without_holes(dense), ndimage.binary_fill_holes(dense))
    parts = ndimage.label(sparse, cube)[0]
    assert components.largest(sparse).sum() == np.bincount(parts[sparse]).max()
    assert not components.largest(np.zeros_like(sparse)).any()
    grown = ndimage.binary_propagation(sparse & ~dense, cube, sparse)
    assert_array_equal(components.touching(sparse, ~dense), grown)
    assert components.closed(dense, cube)[dense].all()
    assert components.closed(dense, cube)[1:-1, 1:-1, 1:-1].all()


def test_dice_at_every_threshold():
    probabilities, cuts = np.random.default_rng(0).integers(0, 9, 600) / 8, np.arange(9) / 8
    plain = [dice(probabilities > cut, CLASSES) for cut in cuts]
    assert_allclose(dice_by_threshold(probabilities, CLASSES > 0, cuts), plain)
    assert dice_by_threshold(probabilities, CLASSES < 0, cuts).tolist() == [0] * 8 + [1]
