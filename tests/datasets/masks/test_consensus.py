import numpy as np
import pytest
import SimpleITK

from lesionbench.datasets.masks.consensus import staple, vote

NESTED = [(1, 2, 4), (1, 4), (4,)]


def raters(count, labels=(2, 1, 4)):
    """Nested balls, which each rater draws at another size and with more noise than the last."""
    random = np.random.default_rng(0)
    radius = np.linalg.norm(np.indices((20, 18, 16)) - 8, axis=0)
    masks = np.zeros((count, *radius.shape), np.uint8)
    for number, mask in enumerate(masks):
        seen = radius * random.uniform(0.8, 1.2) + random.normal(0, 0.2 + number / 4, radius.shape)
        for label, reach in zip(labels, (7, 5, 3), strict=False):
            mask[seen < reach] = label
    return list(masks)


def by_itk(function, masks, *arguments):
    images = [SimpleITK.GetImageFromArray(mask.astype(np.uint8)) for mask in masks]
    return SimpleITK.GetArrayFromImage(function(images, *arguments))


@pytest.mark.parametrize("count", [2, 3, 5])
def test_staple_is_simpleitks(count):
    binary, several = raters(count, [1]), raters(count)
    expected = by_itk(SimpleITK.STAPLE, binary) > 0.5
    assert np.array_equal(staple(binary), expected)
    assert np.array_equal(staple([mask * 255 for mask in binary]), expected * 255)
    several = [np.minimum(mask, 3) for mask in several]
    assert np.array_equal(staple(several), by_itk(SimpleITK.MultiLabelSTAPLE, several, 0))


def test_each_nested_region_gets_its_own_staple_and_majority():
    masks = raters(5)
    stapled, voted = staple(masks, NESTED), vote(masks, NESTED)
    assert not np.array_equal(stapled, voted)
    for region in NESTED:
        parts = [np.isin(mask, region) for mask in masks]
        assert np.array_equal(np.isin(stapled, region), by_itk(SimpleITK.STAPLE, parts) > 0.5)
        assert np.array_equal(np.isin(voted, region), np.sum(parts, axis=0) >= 3)


def test_the_vote_is_simpleitks_wherever_that_decides():
    masks = raters(4)
    expected = by_itk(SimpleITK.LabelVoting, masks, 9)
    assert np.array_equal(vote(masks)[expected != 9], expected[expected != 9])


def test_ties():
    assert vote([np.array([1, 2, 0]), np.array([0, 1, 2])]).tolist() == [0, 1, 0]
    assert vote([np.array([label]) for label in (0, 2, 4)], NESTED).tolist() == [2]


@pytest.mark.parametrize("rule", [vote, staple])
def test_empty_and_equal_masks(rule):
    (mask,), empty = raters(1), np.zeros((20, 18, 16), np.uint8)
    assert not rule([empty, empty]).any()
    for regions in ((), NESTED):
        assert np.array_equal(rule([mask], regions), mask)
        assert np.array_equal(rule([mask, empty, mask], regions), mask)
