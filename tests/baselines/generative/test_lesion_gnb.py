import numpy as np
from sklearn.naive_bayes import GaussianNB

from lesionbench.baselines.generative.lesion_gnb import class_sums, features, is_lesion
from lesionbench.baselines.shared.atlas.sides import affected_side, hemisphere, mirrored
from lesionbench.baselines.shared.smoothing import smoothed
from lesionbench.baselines.shared.tissues.segmentation import class_shares, fit_tissues
from support.tissue_phantoms import T1_LEVELS, phantom_voxels, shells, sphere
from support.warps import dice


def test_fluid_is_missing_tissue_and_grey_is_abnormal_tissue_where_white_belongs():
    white_grey_fluid, white = np.eye(3), np.eye(3)[:, [0, 0, 0]]
    assert features(white_grey_fluid, [white, white]).T.tolist() == [[0, 0], [0, 1], [1, 0]]


def test_the_other_hemisphere_is_half_of_the_evidence():
    white, _, fluid = np.eye(3)
    assert features(fluid, [white, fluid]).tolist() == [0.5, 0]


def test_the_decision_is_that_of_scikit_learn():
    random = np.random.default_rng(0)
    lesion = random.random(2000) < 0.1
    values = random.normal(lesion, 0.5 + lesion, (2, 2000))
    expected = GaussianNB().fit(values.T, lesion).predict(values.T)
    np.testing.assert_array_equal(is_lesion(values, class_sums(values, lesion)), expected)


def test_a_cavity_is_marked_and_equally_dark_ventricles_are_not():
    tissues, ventricles = shells(), sphere((15, 13, 20), 3.5) | sphere((24, 13, 20), 3.5)
    tissues[0] &= ~ventricles
    tissues[2] |= ventricles

    def case(cavity):
        image = np.where(cavity, T1_LEVELS[2], np.tensordot(T1_LEVELS, tissues, 1))
        voxels = phantom_voxels(image, tissues)
        shares = [voxels.volume(share) for share in class_shares(*fit_tissues(voxels, 5))]
        own, prior = smoothed(np.stack(shares), 8, 2), smoothed(tissues, 8, 2)
        return features(own, [prior, mirrored(own)]), voxels.volume(voxels.values[0])[None]

    known, cavity, inside = sphere((26, 24, 18), 5), sphere((12, 24, 21), 5), tissues[:2].any(0)
    inside |= ventricles
    trained, tested = case(known), case(cavity)
    found, raw = (
        is_lesion(test[:, inside], class_sums(train[:, inside], known[inside]))
        for train, test in zip(trained, tested, strict=True)
    )
    side = affected_side(tested[0].sum(axis=0))
    assert side == "left"
    assert dice(found & hemisphere(inside.shape, side)[inside], cavity[inside]) > 0.7
    assert not found[ventricles[inside]].any()
    assert raw[ventricles[inside]].mean() > 0.9
