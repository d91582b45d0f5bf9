import numpy as np
import pytest
import torch

from lesionbench.baselines.generative.gmm_crbm_shape_prior.method import (
    GmmCrbmShapePrior,
    name_parts,
)
from lesionbench.baselines.shared.shapes.crbm import Crbm
from lesionbench.datasets.preprocessing.prepare import Prepared
from support.methods import make_context
from support.patches import dice, ellipsoid, phantom_voxels, three_tissues

SHAPE = (32, 32, 32)
# White matter, grey matter, fluid, oedema and core.
T1C_AND_FLAIR = np.array([[1.1, 0.85, 0.4, 0.9, 1.8], [0.95, 1.05, 0.4, 1.6, 1.6]])


def nested(random):
    centre, radii = random.integers(14, 18, 3), random.uniform(6, 8, 3)
    return ellipsoid(SHAPE, centre, radii), ellipsoid(SHAPE, centre, 0.6 * radii)


def context_for(folder, profile="quick", **changes):
    settings = {**GmmCrbmShapePrior.profiles[profile], **changes}
    return make_context(folder, settings, modalities=("t1c", "flair"))


def test_a_paper_step(tmp_path):
    method, mask = GmmCrbmShapePrior(), ellipsoid((8, 8, 8), 4, 3)
    method.train_prior("tumour", [mask], 0.1, context_for(tmp_path, "paper", steps=1, batch=1))
    prior = method.priors["tumour"]
    assert prior.elements.shape == (40, 7, 7, 7)
    assert prior.filters().shape == (40, 14, 14, 14)
    assert all(each.grad.any() for each in prior.parameters())


@pytest.mark.parametrize("numbers", [(2, 1, 3), (1, 3, 2)])
def test_the_parts_of_a_tumour_are_named_whatever_their_labels(numbers):
    oedema, necrosis, enhancing = numbers
    classes = np.zeros(SHAPE, np.uint8)
    for number, radius in ((oedema, 9), (enhancing, 8), (necrosis, 7)):
        classes[ellipsoid(SHAPE, 16, radius)] = number
    scan = Prepared(("t1c",), np.array([classes == enhancing], "f4"), classes >= 0, None)
    assert name_parts([classes], [scan], 3) == list(numbers)
    assert name_parts([np.minimum(classes, 1)], [scan], 1) == [1, 1, 1]


@pytest.mark.slow
def test_the_shape_prior_drops_lines_and_specks_whatever_the_gains(tmp_path):
    random = np.random.default_rng(0)
    method, context = (
        GmmCrbmShapePrior(),
        context_for(
            tmp_path, filter_side=3, crop=12, steps=120, batch=2, learning_rate=0.1, burn_in=10
        ),
    )
    masks = dict(
        zip(("tumour", "core"), np.stack([nested(random) for _ in range(6)], 1), strict=True)
    )
    shares = {name: each.mean() for name, each in masks.items()}
    method.learnt = {"tumour_share": shares["tumour"], "core_share": 0.6**3}
    for name, each in masks.items():
        method.train_prior(name, each, shares[name], context)

    tissues, (tumour, core) = three_tissues(32), nested(random)
    decoys = random.random(SHAPE) < 0.01
    decoys[5, 4:28, 6] = decoys[26, 6, 4:28] = decoys[4:28, 26, 26] = True
    parts = np.where(core, 4, np.where(tumour | decoys, 3, tissues))
    intensities = T1C_AND_FLAIR[:, parts] * random.lognormal(0, 0.13, (2, *SHAPE))

    def segment(intensities):
        oedema, *cores = method.segment(phantom_voxels(tissues, intensities), context)
        return oedema + sum(cores) > 0.5, sum(cores) > 0.5

    found, found_core = segment(intensities)
    assert dice(found, tumour) > 0.9
    assert dice(found_core, core) > 0.8
    assert not (found_core & ~found).any()
    amplified, _ = segment(intensities * np.reshape([0.6, 1.5], (2, 1, 1, 1)))
    assert abs(dice(amplified, tumour) - dice(found, tumour)) < 0.05

    for name, share in shares.items():
        method.priors[name] = Crbm(1, 1, base_rate=share)
        torch.nn.init.zeros_(method.priors[name].elements)
    shapeless, _ = segment(intensities)
    assert (found & ~tumour).sum() <= (shapeless & ~tumour).sum() / 2
    assert dice(found, tumour) > dice(shapeless, tumour) + 0.05
