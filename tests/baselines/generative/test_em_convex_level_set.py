import numpy as np

from lesionbench.baselines.generative.em_convex_level_set import compete
from support.forests import ball, dice

SHAPE, CENTRE = (36, 36, 36), (18, 18, 18)


def test_the_atlas_tells_two_unseeded_lesions_from_fluid_of_the_same_intensity():
    brain, fluid, inner = (ball(SHAPE, CENTRE, radius) for radius in (17, 4, 14))
    lesions = ball(SHAPE, (9, 18, 18), 3.5) | ball(SHAPE, (27, 18, 18), 3.5)
    tissues = np.array([inner & ~fluid, brain & ~inner, fluid])
    clean = np.select([lesions, *tissues], [2, 10, 7, 2])
    values = np.random.default_rng(0).normal(clean, 0.6)[None, brain].astype(np.float32)
    priors = (0.01 + 0.97 * tissues[:, brain]).astype(np.float32)

    def found(priors):
        return compete(values, priors, brain, data_weight=1, rounds=8) > 0.5

    assert dice(found(priors), lesions) > 0.9
    assert not found(priors)[fluid].any()
    without_atlas = found(np.ones_like(priors))
    assert abs(without_atlas[fluid].mean() - without_atlas[lesions].mean()) < 0.1
