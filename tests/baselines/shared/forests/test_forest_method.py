"""Data sets at the edge of what a forest can learn from."""

import numpy as np
import pytest

from lesionbench.baselines.registry import find_method
from lesionbench.baselines.shared.forests.method import within_mask
from lesionbench.benchmark.methods.predictions import most_likely
from support.forests import ball, phantom, trained

SHAPE = (10, 10, 6)
METHODS = [
    "candidate-patch-forest",
    "cascaded-extra-trees",
    "forest-44-features",
    "forest-contextual-clustering",
    "generic-feature-forest",
    "slab-forests-slice-tracking",
]


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("radius", [None, 2], ids=["no lesion", "one lesion"])
def test_a_single_case_with_a_flat_modality_trains_and_reloads(name, radius, tmp_path):
    lesion = ball(SHAPE, (2, 5, 3), radius) if radius else np.zeros(SHAPE, bool)
    flair = 8 * lesion + np.random.default_rng(0).normal(size=SHAPE)
    case = phantom([np.zeros(SHAPE), flair], lesion, ("t1", "flair"))
    method, context = trained(find_method(name).create, [case], tmp_path, trees=5, spacing_mm=8)
    method.save(tmp_path)
    found = type(method).load(tmp_path).probabilities(case.bank, context)
    np.testing.assert_allclose(found.sum(axis=0), 1, atol=1e-5)
    assert (found[1] > 0.5).any() == lesion.any()


def test_a_kept_voxel_takes_its_likeliest_label():
    soft = most_likely({2: np.array([0.1, 0.3, 0.9]), 4: np.array([0.2, 0.1, 0.0])})
    assert within_mask(soft, np.array([True, True, False])).labels.tolist() == [4, 2, 0]
    assert not within_mask(soft, np.zeros(3, bool)).labels.any()
