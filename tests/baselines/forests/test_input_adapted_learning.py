import numpy as np
import pytest

from lesionbench import InputError
from lesionbench.baselines.forests.input_adapted_learning.method import (
    InputAdaptedLearning,
    normalised,
    scale_space,
)
from lesionbench.baselines.forests.input_adapted_learning.similarity import (
    SimilarityForest,
    describe,
)
from lesionbench.baselines.forests.input_adapted_learning.teaching import Lesson, teach
from support.forests import ball, held_out_dice, phantom, trained
from support.methods import make_context

SHAPE = (24, 12, 12)
SMALL = {"trees": 3, "samples": 600, "leaf_sizes": (1,), "lesion_weights": (1.0,)}


class Bare(InputAdaptedLearning):
    def features(self, bank, context):
        return [bank.intensities()]


def member(number):
    """In even cases the bright blob is the lesion, and a far corner is very bright."""
    rng = np.random.default_rng(number)
    bright, dark = (ball(SHAPE, (x, 6, 6), 3) for x in rng.permutation([4, 13]))
    image = rng.normal(2.0 * bright - 2.0 * dark, 0.1)
    image[20:, :4] = -4
    image[21:, 10:, 10:] += 0 if number % 2 else 8
    return phantom([image], dark if number % 2 else bright)


def test_teachers_of_the_same_family_beat_all_cases_and_random_ones(tmp_path):
    cases = [member(number) for number in range(16)]
    method, context = trained(Bare, cases[:12], tmp_path, **SMALL)
    for number in range(12, 16):
        assert list(method.teachers(cases[number].bank, context) % 2) == [number % 2] * 3
    adapted = held_out_dice(method, context, cases[12:])
    assert adapted > 0.8
    rng = np.random.default_rng(0)
    for count in (12, 3):
        method.teachers = lambda *_, count=count: rng.choice(12, count, replace=False)
        assert held_out_dice(method, context, cases[12:] * 3) < adapted - 0.2


def test_similarity_is_who_teaches_whom_and_not_who_looks_alike():
    rng, family = np.random.default_rng(0), np.arange(12) % 2
    descriptors = rng.normal(0, 100, (12, 16))
    descriptors[:, 5] = family + rng.normal(0, 0.01, 12)
    dice = np.equal.outer(family, family) * rng.uniform(0.7, 0.9, (12, 12))
    forest = SimilarityForest.fit(descriptors, dice, 30, rng)
    lookalike = descriptors[0].copy()
    lookalike[5] = 1
    assert list(family[forest.rank(lookalike)[:3]]) == [1, 1, 1]
    assert forest.members.sum(axis=1).min() >= 2
    assert (forest.members.sum(axis=0) == 30).all()


def test_cross_validation_weights_up_a_lesion_that_is_never_the_likelier_class(tmp_path):
    rng = np.random.default_rng(0)
    rows = rng.integers(2, size=(600, 1))
    lesson = Lesson(rows, rows[:, 0] * (rng.random(600) < 0.3), np.ones(600))

    def dice(weights):
        context = make_context(tmp_path, {**SMALL, "lesion_weights": weights})
        return lesson.dice(lesson.found_by(teach([lesson], context)))

    assert dice((1.0,)) == 0
    assert dice((1.0, 10.0)) > 0.4


def test_four_channels_give_the_published_numbers_of_features():
    rng = np.random.default_rng(0)
    bank = phantom(rng.normal(size=(4, 6, 6, 6)), np.zeros((6, 6, 6))).bank
    assert sum(map(len, scale_space(bank))) == 82
    assert describe(bank.intensities()).shape == (64,)


def test_fluid_becomes_0_and_tissue_1_whichever_is_brighter():
    fluid = ball(SHAPE, (12, 6, 6), 5)
    images = np.array([6 * fluid, -3 * fluid, 0 * fluid])
    images = images + np.random.default_rng(0).normal(0, 0.05, images.shape)
    t2, t1, flat = normalised(phantom(images, fluid, ("t2", "t1", "pd")).bank).images
    for image in (t1, t2):
        assert [image[fluid].mean(), image[~fluid].mean()] == pytest.approx([0, 1], abs=0.03)
    np.testing.assert_allclose(flat, 1, atol=0.1)


@pytest.mark.parametrize("change", [{"leaf_sizes": ()}, {"lesion_weights": (1, 0)}])
def test_a_grid_that_cannot_be_searched_is_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        InputAdaptedLearning.check_settings({**InputAdaptedLearning.profiles["quick"], **change})
