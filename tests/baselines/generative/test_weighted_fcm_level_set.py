import numpy as np
import pytest

from lesionbench.baselines.generative.weighted_fcm_level_set import (
    lesion_levels,
    refine,
    vote,
    voters,
)
from support.forests import ball, dice

SHAPE, CENTRE = (32, 32, 32), (16, 16, 16)
BRAIN, LESION = ball(SHAPE, CENTRE, 15), ball(SHAPE, (16, 12, 16), 6)
DECOY = ball(SHAPE, (16, 24, 16), 3)
RAMP = np.broadcast_to(np.linspace(0.85, 1.15, 32)[:, None, None], SHAPE)
# Fluid, tissue and lesion.
LEVELS = {"flair": (20, 100, 200), "dwi": (20, 90, 210), "t2": (220, 80, 190), "t1": (20, 200, 110)}


@pytest.fixture(scope="module")
def images():
    random, found = np.random.default_rng(0), {}
    for name, levels in LEVELS.items():
        lesion = LESION | (DECOY & (name == "flair"))
        clean = np.select([lesion, ball(SHAPE, (16, 16, 6), 3)], [levels[2], levels[0]], levels[1])
        found[name] = (random.normal(clean * RAMP, 4).clip(0, 255) * BRAIN).astype(np.uint8)
    return found


def test_a_smaller_weight_enlarges_its_cluster():
    ramp = np.arange(256)
    assert lesion_levels("t2", ramp, suppression=2).mean() == pytest.approx(0.5, abs=0.01)
    assert lesion_levels("t2", ramp).mean() > 0.58


def test_the_vote_rejects_what_only_flair_shows(images):
    masks = {name: lesion_levels(name, image[BRAIN])[image] for name, image in images.items()}
    assert masks["flair"][DECOY].all()
    assert not vote(masks)[DECOY].any()
    assert dice(vote(masks), LESION) > 0.9


@pytest.mark.parametrize(
    ("ballots", "lesion"),
    [
        ({"flair": 0, "dwi": 1, "t2": 1, "t1": 1}, False),
        ({"flair": 1, "dwi": 1, "t2": 0, "t1": 0}, False),
        ({"flair": 1, "dwi": 0, "t2": 1, "t1": 1, "t1c": 0}, True),
        ({"adc": 1, "dwi": 0}, False),
        ({"t1": 1}, True),
        ({"flair": 0, "cbf": 0, "ttp": 1, "tmax": 1}, True),
        ({"flair": 1, "cbf": 1, "ttp": 0, "tmax": 0}, False),
    ],
)
def test_who_votes_and_who_has_a_veto(ballots, lesion):
    assert vote({name: np.array(ballots[name], bool) for name in voters(ballots)}) == lesion


def test_the_level_set_completes_a_seed_and_finds_the_bias(images):
    seed = ball(SHAPE, (16, 12, 16), 4.5)
    stack = np.array(list(images.values()), np.float32)
    found, bias = refine(stack, BRAIN, seed, steps=30, length_weight=0.1 * 255**2)
    assert dice(seed, LESION) < 0.65 < 0.9 < dice(found, LESION)
    assert np.corrcoef(bias[1][BRAIN], RAMP[BRAIN])[0, 1] > 0.8
