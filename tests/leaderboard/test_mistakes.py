import numpy as np
import pytest

from lesionbench.datasets.images.volume import Grid
from lesionbench.leaderboard.overlays.mistakes import largest_mistakes

GRID = Grid((30, 30, 30), np.diag([-2.0, 1, 5, 1]))


def boxes(*corners_and_sides):
    mask = np.zeros(GRID.shape, bool)
    for (x, y, z), side in corners_and_sides:
        mask[x : x + side, y : y + side, z : z + side] = True
    return mask


def test_whole_lesions_and_parts_are_told_apart_and_come_largest_first():
    reference = boxes(((1, 1, 1), 4), ((20, 2, 2), 3))
    prediction = boxes(((1, 1, 2), 4), ((1, 1, 6), 1), ((10, 20, 20), 5))
    found = largest_mistakes(reference, prediction, GRID, 9)
    assert [(mistake.kind, mistake.ml) for mistake in found] == [
        ("false lesion", pytest.approx(1.25)),
        ("missed lesion", pytest.approx(0.27)),
        ("false part", pytest.approx(0.17)),
        ("missed part", pytest.approx(0.16)),
    ]
    assert found[0].point.tolist() == [-24, 22, 110]


def test_the_limit_holds_for_each_kind():
    specks = boxes(*(((3 * n, 0, 0), 1) for n in range(8)), ((9, 9, 9), 2))
    found = largest_mistakes(boxes(((20, 20, 20), 1)), specks, GRID, 2)
    assert sorted((m.kind, round(m.ml * 100)) for m in found) == [
        ("false lesion", 1),
        ("false lesion", 8),
        ("missed lesion", 1),
    ]


def test_the_point_of_a_missed_rim_lies_on_it():
    reference, prediction = boxes(((5, 5, 5), 9)), boxes(((6, 6, 6), 7))
    (rim,) = largest_mistakes(reference, prediction, GRID, 1)
    voxel = tuple(np.rint(rim.point / (-2, 1, 5)).astype(int))
    assert reference[voxel] and not prediction[voxel]


@pytest.mark.parametrize("mask", [boxes(), boxes(((1, 1, 1), 3))])
def test_a_perfect_prediction_has_none(mask):
    assert largest_mistakes(mask, mask, GRID, 5) == []
