"""Each shift has the strength that it states, measured on a synthetic head."""

import numpy as np
import pytest

from lesionbench import Grid, Volume
from lesionbench.benchmark.robustness.degrading import degraded, rotated
from lesionbench.benchmark.robustness.shifts import SHIFTS, Condition, conditions_of
from lesionbench.datasets.images.alignment import on_grid

SHAPE, AFFINE = (40, 44, 36), np.diag([2.0, 2.0, 1.5, 1.0])
AFFINE[:3, 3] = 300, -200, 100
BRAIN = np.linalg.norm(np.indices(SHAPE).T - np.subtract(SHAPE, 1) / 2, axis=-1).T < 16
LESION = np.zeros(SHAPE, np.uint8)
LESION[24:30, 26:32, 15:21] = 1
HEAD = Volume((100.0 * BRAIN + 100 * LESION).astype(np.float32), AFFINE)
TISSUE = BRAIN & (LESION == 0)
EVERY_SHIFT = [
    *conditions_of(list(SHIFTS), ["t1"])[1::3],
    Condition("missing-modality", None, "t1"),
]


def shifted(condition, image=HEAD, case="a", seed=0):
    return degraded(image, "t1", condition, case, image.grid, seed)


def test_noise_is_a_share_of_the_tissue_level():
    assert shifted(Condition("noise", 10)).data[TISSUE].std() == pytest.approx(10, rel=0.03)


def test_the_bias_field_spans_its_range_within_the_head():
    gain = shifted(Condition("bias-field", 40)).data[BRAIN] / HEAD.data[BRAIN]
    assert gain.max() / gain.min() == pytest.approx(1.4, rel=1e-3)


@pytest.mark.parametrize("length", [41, 42, 43, 44])
def test_the_ghost_is_a_share_of_the_image_whatever_the_matrix(length):
    head = Volume(HEAD.data[:, :length], AFFINE)
    added = (shifted(Condition("ghosting", 20), head).data - head.data)[BRAIN[:, :length]]
    assert set(np.round(added, 2).tolist()) == {0, 20, 40}


def test_motion_grows_with_its_strength_wherever_the_origin_lies():
    errors = [np.abs(shifted(Condition("motion", mm)).data - HEAD.data).mean() for mm in (0, 2, 8)]
    assert errors[0] < 1e-3 < errors[1] < errors[2]
    elsewhere = Volume(HEAD.data, np.diag(np.diag(AFFINE)))
    moved = (shifted(Condition("motion", 4), each).data for each in (HEAD, elsewhere))
    assert np.allclose(*moved, atol=1e-2)


def test_thick_slices_dilute_a_thin_lesion():
    data = np.where(BRAIN, 100, 0).astype(np.float32)
    data[18:22, 20:24, 17] = 200
    profile = (
        shifted(Condition("thick-slices", 6), Volume(data, np.diag([1.5, 1.5, 1.5, 1]))).data[
            20, 22, 10:26
        ]
        - 100
    )
    assert profile.sum() == pytest.approx(100, rel=0.01)
    assert 0.8 * 25 < profile.max() <= 100 * 1.5 / 6
    thick = Volume(data, np.diag([1, 7, 1, 1.0]))
    assert np.allclose(shifted(Condition("thick-slices", 6), thick).data, data)


def test_contrast_keeps_tissue_and_goes_both_ways():
    images = [shifted(Condition("contrast", 2), case=case).data for case in "abcdefgh"]
    assert {round(float(image[26, 28, 18])) for image in images} == {141, 400}
    assert np.allclose([image[TISSUE] for image in images], 100, rtol=1e-3)


@pytest.mark.parametrize("spacing", [(2, 2, 1.5), (1, 1, 6)])
def test_the_reference_turns_with_the_scan(spacing):
    affine, turn = np.diag([*spacing, 1.0]), Condition("rotation", 20)
    bright = shifted(turn, Volume(HEAD.data, affine)).data > 150
    mask = rotated(Volume(LESION, affine), turn, "a", Grid(SHAPE, affine), 0, labels=True).data
    assert (bright & (mask > 0)).sum() > 0.85 * LESION.sum() > (bright & (LESION > 0)).sum()
    if spacing[2] == 6:
        before, after = (complex(*np.argwhere(m).mean(axis=0)[:2]) for m in (LESION, mask))
        centre = 19.5 + 21.5j
        angle = np.angle((after - centre) / (before - centre), deg=True)
        assert abs(angle) == pytest.approx(20, abs=1.5)


def test_a_missing_modality_shows_nothing_and_spares_the_others():
    assert np.ptp(shifted(EVERY_SHIFT[-1]).data[BRAIN]) == 0
    assert shifted(Condition("missing-modality", None, "flair")) is HEAD


@pytest.mark.parametrize("condition", EVERY_SHIFT, ids=lambda condition: condition.name)
def test_another_spelling_of_the_scan_gives_the_same(condition):
    expected = shifted(condition).data
    assert not np.allclose(expected, HEAD.data, atol=1)
    to_stored = np.array([[0, -1, 0, SHAPE[0] - 1], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]])
    reordered = on_grid(HEAD, Grid((36, 40, 44), AFFINE @ to_stored))
    assert np.allclose(on_grid(shifted(condition, reordered), HEAD.grid).data, expected, atol=0.05)
    z_scored = Volume((HEAD.data - 30) / 50, AFFINE)
    assert np.allclose(shifted(condition, z_scored).data * 50 + 30, expected, atol=0.05)


@pytest.mark.parametrize("condition", EVERY_SHIFT, ids=lambda condition: condition.name)
def test_single_slices_blank_images_and_nan_padding(condition):
    for data in (HEAD.data[..., 18:19], 0 * HEAD.data, np.where(BRAIN, HEAD.data, np.nan)):
        result = shifted(condition, Volume(data, AFFINE)).data
        assert result.shape == data.shape
        assert np.isfinite(result[np.isfinite(data)]).all()


def test_each_case_and_seed_draws_its_own():
    draws = [shifted(EVERY_SHIFT[0], case=c, seed=s).data for c, s in ("a0", "a0", "b0", "a1")]
    assert [np.array_equal(draws[0], each) for each in draws[1:]] == [True, False, False]


def test_a_missing_modality_hides_fluid_that_is_stored_as_zero():
    data = HEAD.data.copy()
    data[16:20, 18:40, 16:20] = 0
    hidden = shifted(Condition("missing-modality", None, "t1"), Volume(data, AFFINE)).data
    assert np.ptp(hidden[16:20, 18:30, 16:20]) == 0 < hidden[18, 24, 18]
