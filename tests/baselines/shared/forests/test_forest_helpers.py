import numpy as np

from lesionbench.baselines.shared.forests.folds import forests_without
from lesionbench.baselines.shared.forests.intensities import differences, three_tissues


def seen_by_each(subjects):
    samples = [(np.zeros((1, 1)), np.array([number])) for number in range(len(subjects))]
    without = forests_without(subjects, samples, lambda rows, classes: classes)
    return [{subjects[seen] for seen in without(case)} for case in range(len(subjects))]


def test_a_forest_never_saw_another_visit_of_the_subject():
    subjects = list("abacdbef")
    for subject, seen in zip(subjects, seen_by_each(subjects), strict=True):
        assert subject not in seen
        assert len(seen) == 4


def test_a_lone_subject_gets_a_forest_of_its_own():
    assert seen_by_each(["a", "a"]) == [{"a"}, {"a"}]


def test_three_tissues_are_numbered_from_dark_to_bright():
    rng = np.random.default_rng(0)
    truth = rng.choice(3, 2000, p=[0.1, 0.5, 0.4])
    values = np.array([-4, -1, 0.5])[truth] + rng.normal(0, 0.1, len(truth))
    np.testing.assert_array_equal(three_tissues(values), truth)
    assert not three_tissues(np.ones(5)).any()


def test_differences_cover_each_pair_of_channels():
    values = np.array([[1.0, 3], [2, 2], [8, 0]])
    np.testing.assert_allclose(np.vstack(differences(values)), [[-1, 1], [-7, 3], [-6, 2]])
