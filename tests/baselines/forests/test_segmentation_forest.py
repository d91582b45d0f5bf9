from dataclasses import replace

import numpy as np
import pytest

from lesionbench.baselines.forests.segmentation_forest import (
    SegmentationForest,
    draw_bags,
    recentred,
    textures_and_place,
)
from lesionbench.baselines.shared.forests.sampling import per_class
from support.forests import ball, held_out_dice, phantom, trained

SHAPE = (16, 16, 16)
SMALL = {"forests": 5, "trees": 5, "depth": 4}


class Balanced(SegmentationForest):
    """Balanced samples of bare intensities, whose probabilities are far too high."""

    def features(self, bank, context):
        return [bank.intensities()]

    def sample(self, case, rng, context):
        return per_class(case.classes, 80, rng)


def patient(seed):
    rng = np.random.default_rng(seed)
    lesion = rng.random(SHAPE) < 0.02
    images = rng.normal(1.8 * lesion, size=(2, *SHAPE)) + rng.normal(0, 0.2)
    return phantom(images, lesion, subject=f"{seed:02}")


@pytest.fixture
def cases():
    return [patient(seed) for seed in range(12)]


def test_the_threshold_of_left_out_patients_beats_one_half(cases, tmp_path):
    method, context = trained(Balanced, cases, tmp_path, **SMALL)
    new = [patient(seed) for seed in range(20, 26)]
    tuned = held_out_dice(method, context, new)
    assert method.arrays["threshold"] > 0.5
    assert method.arrays["out_of_bag_dice"] == pytest.approx(tuned, abs=0.08)
    method.arrays["threshold"] = np.array(0.5)
    assert tuned > held_out_dice(method, context, new) + 0.05


def test_a_patient_has_no_say_in_its_own_threshold_or_in_a_forest_that_drew_it(cases, tmp_path):
    method, context = trained(Balanced, cases, tmp_path, **SMALL)
    bags, before = method.arrays["bags"], method.arrays["thresholds"]
    np.testing.assert_array_equal(np.isnan(before), bags > 0)
    changed = np.flatnonzero(bags.any(axis=0) & ~bags.all(axis=0))[0]
    cases[changed] = replace(cases[changed], classes=1 - cases[changed].classes)
    method.tune(cases, np.arange(12), context)
    after, drew = method.arrays["thresholds"], bags[:, changed] > 0
    np.testing.assert_array_equal(after[:, changed], before[:, changed])
    np.testing.assert_array_equal(after[drew], before[drew])
    assert not np.array_equal(after, before, equal_nan=True)


def test_a_forest_learns_nothing_from_the_visits_of_a_patient_that_it_left_out(cases, tmp_path):
    cases = [replace(case, subject=str(number // 2)) for number, case in enumerate(cases)]
    first, _ = trained(Balanced, cases, tmp_path, **SMALL)
    cases[1] = replace(cases[1], bank=cases[1].bank.with_images(-cases[1].bank.images))
    second, _ = trained(Balanced, cases, tmp_path, **SMALL)
    pairs = zip(first.forests.values(), second.forests.values(), strict=True)
    same = [np.array_equal(one.thresholds, other.thresholds) for one, other in pairs]
    assert same == list(first.arrays["bags"][:, 0] == 0)
    assert set(same) == {True, False}


@pytest.mark.parametrize(("patients", "drawn"), [(3, 2), (4, 3), (30, 20)])
def test_bags_differ_and_leave_out_two_patients(patients, drawn):
    bags = draw_bags(patients, 10, np.random.default_rng(0))
    assert (bags.sum(axis=1) == drawn).all()
    assert ((bags == 0).sum(axis=1) >= 2).all()
    assert len(np.unique(bags, axis=0)) > 1


def test_two_patients_are_too_few_to_choose_a_threshold(cases, tmp_path):
    assert trained(Balanced, cases[:2], tmp_path, **SMALL)[0].arrays["threshold"] == 0.5


def test_the_threshold_becomes_one_half():
    shares = recentred(np.array([[0.2], [0.6], [0.2]]), 0.8)
    np.testing.assert_allclose(shares.ravel(), [0.5, 0.375, 0.125])


@pytest.mark.parametrize(("modality", "contrast"), [("tmax", 3), ("flair", 3), ("t1", -3)])
@pytest.mark.parametrize("x", [3, 12])
def test_the_side_flag_covers_the_lesion(modality, contrast, x):
    lesion = ball(SHAPE, (x, 8, 8), 3)
    case = phantom([contrast * lesion], lesion, (modality,))
    (flag,) = (block[0] for block in textures_and_place(case.bank) if block.dtype == bool)
    assert flag[case.classes > 0].all()
    assert flag.mean() == 0.5
