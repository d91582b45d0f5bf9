import re
from itertools import permutations, product

import numpy as np
import pytest
from PIL import ImageColor

from lesionbench.benchmark.runs.store import load_run
from lesionbench.datasets.images.volume import Volume
from lesionbench.leaderboard.overlays import drawing as overlays
from lesionbench.leaderboard.overlays.case_pictures import CasePainter
from lesionbench.leaderboard.overlays.drawing import FALSE, FOUND, MISSED, CaseView
from lesionbench.leaderboard.overlays.slices import lesion_centre, planes_through, to_world
from support.viewed import ball, centred_grid, write_heads, write_runs

PIXELS = 120
LEFT_FRONT_TOP = (-30, 25, 20)


def head(grid):
    return Volume(100 * ball(grid, 0, 80).data.astype(np.float32), grid.affine)


def matrices(picture):
    return np.split(np.asarray(picture), 3, axis=1)


def pixels_of(matrix, colour):
    return np.argwhere((matrix == ImageColor.getrgb(colour)).all(axis=-1))


GRIDS = {
    "plain": centred_grid(),
    "flipped": centred_grid(flips=(-1, -1, 1)),
    "permuted": centred_grid(order=(2, 0, 1), flips=(1, -1, -1)),
    "oblique": centred_grid(degrees=(20, -12, 25)),
    "thick": centred_grid(spacing=(2, 2, 7)),
    "thick-oblique-flipped": centred_grid((2, 2, 7), (15, 5, 10), flips=(-1, 1, -1)),
    "thick-sagittal": centred_grid((7, 2, 2), (10, 8, 5), order=(1, 2, 0)),
}


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_a_round_lesion_at_the_left_front_top_is_drawn_there_and_round(grid):
    picture = CaseView(head(grid), ball(grid, LEFT_FRONT_TOP, 20), pixels=PIXELS).draw()
    for matrix, on_the_left in zip(matrices(picture), (True, True, False), strict=True):
        outline = pixels_of(matrix, MISSED)
        row, column = outline.mean(axis=0)
        assert row < 0.45 * PIXELS
        assert column < 0.45 * PIXELS if on_the_left else column > 0.55 * PIXELS
        height, width = np.ptp(outline, axis=0)
        assert height / width == pytest.approx(1, abs=0.2)


def test_the_letter_l_stands_on_the_side_of_a_left_lesion(monkeypatch):
    written = []
    monkeypatch.setattr(
        overlays.ImageDraw.ImageDraw,
        "text",
        lambda _, at, text, *a, **k: written.append((text, at)),
    )
    grid = GRIDS["flipped"]
    axial = matrices(CaseView(None, ball(grid, LEFT_FRONT_TOP, 12), pixels=PIXELS).draw())[0]
    assert [(text, at[0] < PIXELS / 2) for text, at in written] == [
        *[("L", True), ("R", False)] * 2,
        *[("P", True), ("A", False)],
    ]
    assert pixels_of(axial, MISSED)[:, 1].max() < PIXELS / 2


def test_every_axis_order_and_flip_samples_the_same_planes():
    def sampled(grid):
        planes = planes_through(np.array([-28.4, 25.4, 19.4]), grid, 41)
        return [plane.sample(ball(grid, LEFT_FRONT_TOP, 20), labels=True) for plane in planes]

    expected = sampled(centred_grid((6, 6, 6)))
    assert np.any(expected)
    for order, flips in product(permutations(range(3)), product((1, -1), repeat=3)):
        assert np.array_equal(sampled(centred_grid((6, 6, 6), order=order, flips=flips)), expected)


def test_tilted_thick_slices_are_shown_one_at_a_time():
    grid = GRIDS["thick-oblique-flipped"]
    numbered = Volume(np.indices(grid.shape)[2] + 1.0, grid.affine)
    axial = planes_through(to_world(grid, np.array([45, 45, 12])), grid, 60)[0]
    assert np.unique(axial.sample(numbered).round(4)).tolist() == [0, 13]


def test_found_missed_and_false_voxels_have_their_colours_across_grids():
    reference = ball(GRIDS["plain"], (-10, 0, 0), 20)
    prediction = ball(GRIDS["permuted"], (10, 0, 0), 20)
    axial = matrices(CaseView(head(GRIDS["oblique"]), reference, pixels=PIXELS).draw(prediction))[0]
    columns = [pixels_of(axial, colour)[:, 1].mean() for colour in (MISSED, FOUND, FALSE)]
    assert columns == sorted(columns)


def test_planes_pass_through_the_largest_lesion_even_if_it_is_hollow():
    grid = GRIDS["plain"]
    shell = ball(grid, (30, 0, 0), 30).data - ball(grid, (30, 0, 0), 21).data
    centre = lesion_centre(Volume(shell + ball(grid, (-40, 0, 0), 9).data, grid.affine))
    assert 21 <= np.linalg.norm(centre - (30, 0, 0)) < 30


def test_an_empty_reference_is_cut_through_the_prediction():
    grid = GRIDS["plain"]
    prediction = ball(grid, LEFT_FRONT_TOP, 9)
    view = CaseView(head(grid), ball(grid, 0, 0), fallback=prediction, pixels=PIXELS)
    assert all(len(pixels_of(matrix, FALSE)) for matrix in matrices(view.draw(prediction)))


@pytest.mark.parametrize("fill", [0.0, 7.0, np.nan])
def test_a_single_slice_of_a_blank_scan_is_drawn(fill):
    mask = np.zeros((20, 20, 1), np.uint8)
    mask[5:9, 5:9] = 1
    scan = Volume(np.full(mask.shape, fill, np.float32), np.eye(4))
    axial = matrices(CaseView(scan, Volume(mask, np.eye(4)), pixels=PIXELS).draw())[0]
    assert len(pixels_of(axial, MISSED))


def test_a_very_bright_lesion_does_not_crop_the_head():
    grid = GRIDS["plain"]
    lesion = ball(grid, LEFT_FRONT_TOP, 22)
    scan = Volume(head(grid).data + 2000.0 * lesion.data, grid.affine)
    axial = matrices(CaseView(scan, lesion, pixels=PIXELS).draw())[0]
    assert np.ptp(pixels_of(axial, MISSED), axis=0).max() < PIXELS / 3


def test_each_regions_largest_error_gets_a_row_on_the_sequence_that_suits_it(tmp_path, monkeypatch):
    dataset = write_heads(tmp_path, {"one": GRIDS["flipped"]})
    flawed, perfect = map(load_run, sorted(write_runs(tmp_path / "runs", dataset).iterdir()))
    monkeypatch.setattr("lesionbench.leaderboard.overlays.case_pictures.stacked", dict)
    painter = CasePainter(dataset[0], flawed, "WT")
    rows = painter.draw(flawed)
    assert [re.sub(r"[\d.]+ ml", "…", heading) for heading in rows] == [
        "Largest reference lesion · WT · FLAIR",
        "Largest error: missed lesion, … · WT · FLAIR",
        "Largest error: missed lesion, … · ET · T1C",
    ]
    assert [len(pixels_of(np.asarray(row), MISSED)) > 0 for row in rows.values()] == [0, 1, 1]
    assert list(painter.draw(perfect)) == ["Largest reference lesion · WT · FLAIR"]
