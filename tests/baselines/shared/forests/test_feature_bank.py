"""Each feature against a plain, slow version."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lesionbench.baselines.forests import forest_contextual_clustering as norms
from lesionbench.baselines.shared.forests import filters
from lesionbench.baselines.shared.forests.bank import FeatureBank
from lesionbench.baselines.shared.forests.table import (
    ContextBoxes,
    Neighbourhood,
    random_boxes,
    rows_at,
)
from lesionbench.datasets.images.volume import Grid

SHAPE = (6, 7, 5)
IMAGES = np.random.default_rng(0).normal(size=(2, *SHAPE)).astype(np.float32)
IMAGE = IMAGES[0]
BRAIN = np.random.default_rng(1).random(SHAPE) < 0.6
WINDOWS = [(3, False), (5, True), ((5, 5, 1), True), ((1, 3, 5), False)]


def slowly(image, side, statistic, rounded=False):
    """The statistic of each voxel's window, as (F, X, Y, Z)."""
    radii = np.broadcast_to(side, 3) // 2
    steps = np.array(list(product(*(range(-radius, radius + 1) for radius in radii))))
    if rounded:
        steps = steps[(steps**2).sum(axis=1) <= radii.max() ** 2]
    results = [
        statistic(image[tuple(np.clip(voxel + steps, 0, np.subtract(SHAPE, 1)).T)].astype(float))
        for voxel in np.ndindex(SHAPE)
    ]
    return np.transpose(results).reshape(-1, *SHAPE)


def shares(values, bins):
    return np.histogram(values, bins, (float(IMAGE.min()), float(IMAGE.max())))[0] / len(values)


def make_bank(**changes):
    affine = np.diag([2.0, 2, 2, 1])
    affine[0, 3] = -4  # The midline is plane 2 of 0 to 5.
    return replace(FeatureBank(IMAGES, BRAIN, Grid(SHAPE, affine), ("t1", "flair")), **changes)


def test_gaussian():
    weights = np.exp(-((np.indices((7, 7, 7)) - 3) ** 2).sum(axis=0).ravel() / 2)
    plain = slowly(IMAGE, 7, lambda values: np.average(values, weights=weights))
    assert_allclose([filters.gaussian(IMAGE, 1, 3)], plain, atol=1e-6)


def test_gradient_and_hessian():
    def derivatives(values):
        cube = values.reshape(3, 3, 3)
        slopes = np.array(np.gradient(cube))
        bends = [np.diff(cube, 2, axis).take(0, axis)[1, 1] for axis in range(3)]
        xy, xz, yz = (np.gradient(slopes[a], axis=b)[1, 1, 1] for a, b in [(0, 1), (0, 2), (1, 2)])
        first = slopes[:, 1, 1, 1]
        return [*first, np.linalg.norm(first), bends[0], xy, xz, bends[1], yz, bends[2]]

    plain = slowly(filters.gaussian(IMAGE, 1), 3, derivatives)
    assert_allclose(list(filters.gradient(filters.gaussian(IMAGE, 1))), plain[:4], atol=1e-6)
    assert_allclose(filters.gradient_magnitude(IMAGE, 1), plain[3], atol=1e-6)
    assert_allclose(list(filters.hessian(IMAGE, 1)), plain[4:], atol=1e-6)


def test_local_statistics():
    def statistics(v):
        standard = (v - v.mean()) / v.std()
        return v.mean(), v.var(), np.mean(standard**3), np.mean(standard**4), v.min(), v.max()

    fast = [*filters.local_moments(IMAGE, 3, 4), *filters.local_extremes(IMAGE, 3)]
    assert_allclose(fast, slowly(IMAGE, 3, statistics), atol=1e-6)


def test_local_histograms():
    plain = slowly(IMAGE, 5, lambda values: shares(values, 11))
    assert_allclose(list(filters.local_histogram(IMAGE, 5, 11)), plain, atol=1e-7)


@pytest.mark.parametrize(("side", "rounded"), WINDOWS)
def test_local_percentiles(side, rounded):
    percents = (0, 10, 50, 90, 100)

    def ranked(values):
        return [np.sort(values)[min(p * len(values) // 100, len(values) - 1)] for p in percents]

    fast = list(filters.local_percentiles(IMAGE, side, percents, rounded))
    assert_allclose(fast, slowly(IMAGE, side, ranked, rounded), atol=np.ptp(IMAGE) / 511)


@pytest.mark.parametrize(("side", "rounded"), WINDOWS)
def test_local_entropy_and_energy(side, rounded):
    plain = slowly(IMAGE, side, lambda values: shares(values, 32), rounded)
    fast = list(filters.local_entropy(IMAGE, side, 32, rounded, energy=True))
    assert_allclose(fast, [stats.entropy(plain, base=2), (plain**2).sum(axis=0)], atol=1e-5)


def test_a_flat_image_gives_finite_features():
    flat = np.full(SHAPE, 3, np.float32)
    assert_allclose(list(filters.local_moments(flat, 3, 4))[1:], 0, atol=1e-9)
    assert_allclose(list(filters.local_percentiles(flat, 3, [50])), 3)
    assert_allclose(list(filters.local_entropy(flat, 3, 32)), 0, atol=1e-9)


def test_asymmetry_is_taken_across_the_midline_and_not_the_middle_of_the_grid():
    smooth = filters.gaussian(IMAGES[1], 1.5)
    opposite = smooth[[4, 3, 2, 1, 0, 0]]
    assert_allclose(make_bank().mirrored(3)[1][0], opposite[BRAIN], atol=1e-3)
    assert_allclose(make_bank().asymmetry(3)[1][0], (smooth - opposite)[BRAIN], atol=1e-3)
    assert_array_equal(make_bank().coordinates().T, 2 * np.argwhere(BRAIN) - [4, 0, 0])


def test_neighbourhoods():
    padded = np.pad(IMAGES, [(0, 0), *[(1, 1)] * 3])
    plain = [padded[:, x : x + 3, y : y + 3, z : z + 3].ravel() for x, y, z in np.argwhere(BRAIN)]
    assert_array_equal(rows_at([Neighbourhood(IMAGES, BRAIN, 1)], make_bank().everywhere), plain)


def test_context_boxes():
    boxes = random_boxes(np.random.default_rng(0), 12, 2, 3)
    padded = np.pad(IMAGES, [(0, 0), *[(9, 9)] * 3])

    def mean(voxel, box):
        first = voxel + 9 + box[1:4]
        return padded[box[0]][tuple(map(slice, first, first + box[4:]))].mean()

    plain = [[mean(v, one) - mean(v, other) for one, other in boxes] for v in np.argwhere(BRAIN)]
    fast = rows_at([ContextBoxes(IMAGES, BRAIN, boxes)], make_bank().everywhere)
    assert_allclose(fast, plain, atol=1e-5)


def test_deviation_pools_each_place_with_its_mirror_image():
    places = np.array([[-12.0, 12, 24], [0, 0, 36], [12, 12, 0]])
    values = np.random.default_rng(0).normal([1, 3, -2], 1, (200, 1, 3))
    learnt = norms.learn_norms(((places, each) for each in values), spacing_mm=12, sigma_mm=0)
    pools = [values[..., :2], values[..., :2], values[..., 2]]
    plain = [(5 - pool.mean()) / pool.std() for pool in pools]
    assert_allclose(norms.deviation(learnt, places, np.full((1, 3), 5)), [plain], rtol=2e-3)
    assert_allclose(norms.deviation(learnt, np.full((3, 1), 500), np.full((1, 1), 5)), 5)


def counted(image, gain):
    CALLS.append(gain)
    return gain * image


CALLS = []


def test_features_are_kept_by_content(tmp_path):
    CALLS.clear()
    bank = make_bank(cache=tmp_path)
    first = bank.filtered(counted, 2)
    assert_allclose(np.concatenate(first), 2 * IMAGES[:, BRAIN], rtol=1e-3)
    again = make_bank(cache=tmp_path, images=IMAGES.copy()).only("flair").filtered(counted, 2)
    assert_array_equal(again, first[1:])
    assert len(CALLS) == 2

    bank.filtered(counted, 3)
    replace(bank, brain=~BRAIN).filtered(counted, 2)
    replace(bank, images=IMAGES + 1).filtered(counted, 2)
    assert len(CALLS) == 8

    stored = set(tmp_path.rglob("*"))
    assert_array_equal(bank.with_images(-IMAGES).filtered(counted, -2), first)
    assert set(tmp_path.rglob("*")) == stored
    with pytest.raises(ValueError, match="lambda"):
        bank.filtered(lambda image: image)
