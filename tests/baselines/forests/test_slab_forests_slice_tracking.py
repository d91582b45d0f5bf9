import numpy as np
from numpy.testing import assert_allclose
from scipy import ndimage

from lesionbench.baselines.forests import slab_forests_slice_tracking as textures
from lesionbench.baselines.forests.slab_forests_slice_tracking import (
    SlabForestsSliceTracking,
    tracked,
)
from lesionbench.baselines.shared.components import largest
from support.forests import ball, held_out_dice, phantom, trained

SHAPE = (24, 24, 10)
IMAGE = np.random.default_rng(0).normal(size=(21, 23, 2)).astype(np.float32)


def disc(centre, radius):
    return ball((*SHAPE[:2], 1), (*centre, 0), radius)


def bright_below_and_dark_above(seed):
    rng = np.random.default_rng(seed)
    places = [[(x, rng.integers(4, 20)) for x in rng.permutation([5, 18])] for _ in range(10)]
    bright, dark = (np.dstack([disc(pair[n], 3) for pair in places]) for n in (0, 1))
    lesion = np.where(np.arange(10) < 5, bright, dark)
    return phantom([3.0 * bright - 3.0 * dark + rng.normal(0, 0.3, SHAPE)], lesion)


def test_each_slab_learns_its_own_rule(tmp_path):
    cases = [bright_below_and_dark_above(seed) for seed in range(3)]
    small = {"trees": 8, "samples": 600, "tracking": False}
    slabs, pooled = (
        trained(SlabForestsSliceTracking, cases[:2], tmp_path, slab_slices=slices, **small)
        for slices in (5, 10)
    )
    assert held_out_dice(*slabs, cases[2:]) > 0.9
    assert held_out_dice(*pooled, cases[2:]) < 0.7

    method, context = slabs
    found = method.probabilities(cases[2].bank, context)[0].reshape(SHAPE) < 0.5
    context.settings["tracking"] = True
    kept = method.probabilities(cases[2].bank, context)[0].reshape(SHAPE) < 0.5
    np.testing.assert_array_equal(kept, tracked(found))
    assert 0 < kept.sum() < found.sum()


def test_tracking_follows_the_largest_2d_object_and_not_the_largest_volume():
    tube, column = np.zeros((2, 24, 24, 30), bool)
    tube[..., 10:15] = np.dstack([disc((5, 6 + 2 * z), 4 if z == 2 else 3) for z in range(5)])
    column[16:19, 4:7] = True
    beyond_a_gap = np.roll(tube, 6, axis=2)
    assert (largest(tube | column) == column).all()
    np.testing.assert_array_equal(
        tracked(tube | column | (beyond_a_gap & np.roll(tube, 7, 2))), tube
    )
    assert not tracked(np.zeros(SHAPE, bool)).any()


def test_216_features_that_see_one_slice_each():
    features = np.array(list(textures.slice_textures(IMAGE)))
    assert len(features) == 216
    # Shuffling one slice keeps the volume's range, on which the histograms depend.
    changed = np.dstack([IMAGE[..., 0], IMAGE[::-1, ::-1, 1]])
    again = np.array(list(textures.slice_textures(changed)))
    assert_allclose(again[..., 0], features[..., 0], atol=1e-4)


def test_kernel_responses_and_sobel_match_plain_convolution():
    kernels = textures.gabor_kernels()[::9]
    plain = [ndimage.convolve(IMAGE, kernel[..., None], mode="nearest") for kernel in kernels]
    assert_allclose(list(textures.responses(IMAGE, kernels)), plain, atol=1e-4)
    slopes = [ndimage.sobel(IMAGE[..., 0], axis, mode="nearest") for axis in (0, 1)]
    assert_allclose(textures.sobel_magnitude(IMAGE)[..., 0], np.hypot(*slopes), atol=1e-5)


def test_derivatives_and_projections_of_known_shapes():
    x, y, _ = np.indices((41, 41, 1), float) - 20
    hessian = np.array([[2.0, 3], [3, -4]])
    low, high = np.linalg.eigvalsh(hessian)
    expected = [29**0.5, -2, np.linalg.det(hessian), high, low, np.pi / 8, 36 * 72, 72]
    measures = textures.hessian_measures(x**2 + 3 * x * y - 2 * y**2)
    assert_allclose([each[20, 20, 0] for each in measures], expected)
    tensor = textures.structure_eigenvalues(3 * x + 4 * y, 1)
    assert_allclose([each[20, 20, 0] for each in tensor], [25, 0], atol=1e-9)
    assert_allclose(textures.mixed_derivative((x * y) ** 2, 2, 2)[20, 20], 4 * 2**4, rtol=1e-3)
    *_, most, least = (each[20, 20, 0] for each in textures.membrane_projections(1.0 * (x == 0)))
    assert_allclose([most, least], [19, 1], atol=1e-4)
