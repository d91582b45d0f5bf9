import numpy as np
import pytest

from lesionbench.baselines.generative.ali import lack_of_tissue, segment
from lesionbench.baselines.shared.tissues.segmentation import class_shares, fit_tissues
from support.tissue_phantoms import GRID, T1_LEVELS, phantom_voxels, shells, sphere


def test_only_too_little_tissue_is_abnormal():
    same, low, high = lack_of_tissue(np.array([0.8, 0.1, 1.0]), np.full((20, 3), 0.8), 20)
    assert same == pytest.approx(1 / 21)
    assert low > 0.99
    assert high < 1 / 21


def test_membership_follows_the_published_formula():
    values = np.random.default_rng(0).random((8, 50))
    powers = (1 + np.tanh(8 / 7 * (values - values.mean(axis=0)) / 0.5)) ** -4
    found = lack_of_tissue(values[0], values[1:], 7)
    np.testing.assert_allclose(found, powers[0] / powers.sum(axis=0))


def test_the_threshold_means_the_same_with_few_controls_and_with_gaps():
    patient, controls = np.array([0.8, 0.5, 0.1]), np.full((2, 3), 0.8)
    controls[0, 1] = controls[:, 2] = np.nan
    many = lack_of_tissue(patient, np.full((20, 3), 0.8), 20)
    np.testing.assert_allclose(lack_of_tissue(patient, controls, 20), [*many[:2], 0])


def test_the_extra_class_takes_a_lesion_that_looks_like_grey_matter():
    tissues, lesion = shells(), sphere((20, 20, 20), 6)
    image = np.where(lesion, T1_LEVELS[1], np.tensordot(T1_LEVELS, tissues, 1))
    voxels = phantom_voxels(image, tissues)
    extra = voxels.volume(segment(voxels, GRID, runs=2, rounds=10)[3]) > 0.5
    assert extra[lesion].mean() > 0.9
    assert extra[voxels.brain & ~lesion].mean() < 0.05
    without = class_shares(*fit_tissues(voxels, 10))
    assert voxels.volume(without[:2].sum(axis=0))[lesion].mean() > 0.9
