import numpy as np
import pytest
from scipy.ndimage import label

from lesionbench.baselines.shared.level_sets import Contour, ConvexContour, divergence, gradient
from support.forests import ball, dice

SHAPE, CENTRE = (24, 22, 20), (10, 10, 10)


def test_divergence_is_the_negative_adjoint_of_the_gradient():
    first, second = np.random.default_rng(0).normal(size=(2, 3, 4, 5))
    flow = gradient(second)
    assert np.vdot(gradient(first), flow) == pytest.approx(-np.vdot(first, divergence(flow)))


def test_the_convex_contour_ends_alike_from_any_start_and_drops_specks():
    random, truth = np.random.default_rng(0), ball(SHAPE, CENTRE, 7)
    costs = random.normal(np.where(truth, -1.5, 1.5), 1.5).astype(np.float32)
    masks = []
    for start in (0, 1, random.random(SHAPE)):
        contour = ConvexContour(np.ones(SHAPE, bool), start)
        for _ in range(60):
            contour.step(costs)
        masks.append(contour.inside)
    assert min(dice(masks[0], other) for other in masks[1:]) > 0.99
    assert dice(masks[0], truth) > 0.9
    assert label(masks[0])[1] < label(costs < 0)[1] / 20


def test_the_weight_of_its_area_shrinks_a_contour():
    def size_after(length_weight):
        contour = Contour(ball(SHAPE, CENTRE, 4))
        for _ in range(30):
            contour.step(np.zeros(SHAPE, np.float32), length_weight)
        return contour.inside.sum()

    assert size_after(500) < 0.9 * size_after(0)
