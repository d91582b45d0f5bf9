import numpy as np
import pytest
from scipy import ndimage
from sklearn.calibration import calibration_curve
from sklearn.metrics import auc, brier_score_loss, precision_recall_curve

from lesionbench.benchmark.metrics.probabilities import brier, calibration_region, ece, pr_auc


def noisy_pair(seed):
    random = np.random.default_rng(seed)
    probability = random.random((9, 8, 7)) ** 3
    return probability, random.random(probability.shape) < probability**0.7


@pytest.mark.parametrize(
    "spell",
    [
        lambda p: p,
        lambda p: p.round(1),
        lambda p: p > 0.4,
        lambda p: p * (p > 0.3),
        lambda p: 1 - p,
        lambda p: 0.5 + p * 1e-7,
        np.zeros_like,
        np.asfortranarray,
    ],
)
@pytest.mark.parametrize("order", "CF")
def test_pr_auc_is_the_trapezoid_under_scikit_learns_curve(spell, order):
    for seed in range(4):
        probability, reference = noisy_pair(seed)
        probability, reference = spell(probability), np.asarray(reference, order=order)
        precision, recall, _ = precision_recall_curve(
            reference.ravel(), probability.astype(np.float32).ravel()
        )
        assert pr_auc(probability, reference) == pytest.approx(auc(recall, precision), abs=1e-12)


def test_against_an_empty_reference_only_a_constant_map_is_right():
    empty = np.zeros((3, 3, 3), bool)
    probability = np.full(empty.shape, 0.3)
    assert pr_auc(probability, empty) == pr_auc(empty, empty) == 1
    probability[0, 0, 0] = 0
    assert pr_auc(probability, empty) == 0


def test_brier_and_ece_agree_with_scikit_learn_inside_the_region():
    probability, reference = noisy_pair(0)
    region = np.asfortranarray(noisy_pair(1)[0] > 0.1)
    inside = reference[region], probability[region]
    assert brier(probability, reference, region) == pytest.approx(brier_score_loss(*inside))
    observed, expected = calibration_curve(*inside, n_bins=10)
    voxels, _ = np.histogram(inside[1], 10, (0, 1))
    gap = np.average(np.abs(observed - expected), weights=voxels)
    assert ece(probability, reference, region) == pytest.approx(gap)


def test_the_region_surrounds_the_reference_and_takes_in_false_positives():
    reference = np.zeros((40, 30, 4), bool)
    reference[12, 3, 0] = reference[30, 20, 1] = True
    probability = np.zeros(reference.shape)
    probability[0, 29, 3], probability[1, 29, 3] = 0.5, 0.49
    expected = ndimage.maximum_filter(reference, (21, 7, 3), mode="constant")
    expected[0, 29, 3] = True
    assert np.array_equal(calibration_region(probability, reference, (1.0000001, 3, 6)), expected)


def test_an_empty_region_has_no_error():
    empty = np.zeros((3, 3), bool)
    region = calibration_region(empty, empty, (1, 1, 1))
    assert brier(empty, empty, region) == ece(empty, empty, region) == 0
