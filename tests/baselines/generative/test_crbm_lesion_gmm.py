from dataclasses import replace

import numpy as np
import pytest
import torch

from lesionbench import load_dataset
from lesionbench.baselines.generative.crbm_lesion_gmm import CrbmLesionGmm, lesion_evidence
from lesionbench.baselines.shared.examples import classes_on
from lesionbench.baselines.shared.shapes.crbm import Crbm
from lesionbench.benchmark.methods.method import TrainingCase
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.storage.cache import cache_root
from support.brains import small_brains
from support.methods import make_context
from support.patches import dice, ellipsoid, phantom_voxels, three_tissues

SHAPE = (32, 32, 32)
T1_AND_FLAIR = np.array([[1.1, 0.8, 0.4], [0.95, 1.05, 0.4]])


def balls(random):
    centres, radii = random.integers(8, 24, (5, 3)), random.uniform(2, 4, 5)
    return np.any([ellipsoid(SHAPE, *each) for each in zip(centres, radii, strict=True)], axis=0)


def phantom(random):
    """Tissues, intensities, the balls, and single voxels that are as bright as the balls."""
    tissues, lesion = three_tissues(32), balls(random)
    specks = (random.random(SHAPE) < 0.01) & (tissues == 0) & ~lesion
    intensities = T1_AND_FLAIR[:, tissues] * random.lognormal(0, 0.04, (2, *SHAPE))
    intensities[1, lesion | specks] *= 1.2
    return tissues, intensities, lesion, specks


def trained(folder, masks, profile="quick", **changes):
    settings = {**CrbmLesionGmm.profiles[profile], **changes}
    context = make_context(folder, settings, modalities=("t1", "flair"))
    method = CrbmLesionGmm()
    method.location = np.zeros(SHAPE, np.float32)
    method.train_prior("lesion", masks, np.mean(masks), context)
    return method, context


def test_a_paper_step(tmp_path):
    method, _ = trained(tmp_path, [balls(np.random.default_rng(0))], "paper", steps=1, batch=1)
    prior = method.priors["lesion"]
    assert prior.filters().shape == (20, 5, 5, 5)
    assert all(each.grad.any() for each in prior.parameters())


def test_only_what_is_bright_in_flair_can_be_lesion():
    tissues, intensities, lesion, specks = phantom(np.random.default_rng(0))
    intensities[1, specks] = 0.75
    evidence = lesion_evidence(phantom_voxels(tissues, intensities), 1, 10, 0.05, 10, 3)
    assert np.median(evidence[lesion.ravel()]) > 3
    assert evidence[specks.ravel()].max() < -100


@pytest.mark.slow
def test_the_shape_prior_drops_specks_whatever_the_contrast(tmp_path):
    random = np.random.default_rng(0)
    masks = [balls(random) for _ in range(8)]
    method, context = trained(tmp_path, masks, crop=12, steps=200, batch=2, learning_rate=0.1)
    tissues, intensities, lesion, specks = phantom(random)

    def segment(intensities):
        return method.segment(phantom_voxels(tissues, intensities), 10, 0.05, context) > 0.5

    found = segment(intensities)
    inverted = segment(np.array([1.5 - intensities[0], 1.7 * intensities[1]]))
    assert abs(dice(inverted, lesion) - dice(found, lesion)) < 0.05

    method.priors["lesion"] = flat = Crbm(1, 1, base_rate=np.mean(masks))
    torch.nn.init.zeros_(flat.elements)
    shapeless = segment(intensities)
    assert found[specks].sum() < shapeless[specks].sum() / 2
    assert dice(found, lesion) > dice(shapeless, lesion) + 0.05


@pytest.mark.slow
def test_fitting_keeps_the_widening_with_the_best_recall_times_precision(tmp_path, monkeypatch):
    dataset = load_dataset(small_brains("glioma", ["t1", "t1c", "t2", "flair"]))
    scans = Scans(dataset, ScoringOptions().scheme(dataset), CrbmLesionGmm.needs, seed=0)
    case = TrainingCase(scans.scan("s0v0"), lambda: dataset.by_id["s0v0"].read_mask().data > 0)
    changes = {"spacing_mm": 4, "steps": 1, "batch": 1, "widenings": [5, 10, 20]}
    context = make_context(tmp_path, CrbmLesionGmm.profiles["quick"] | changes)
    context, method = replace(context, cache=cache_root()), CrbmLesionGmm()
    mask = classes_on(method.prepared(case.scan, context).grid, case, context) != 0
    found = {5: np.ones_like(mask), 10: mask, 20: np.zeros_like(mask)}
    monkeypatch.setattr(method, "segment", lambda voxels, widening, *_: found[widening])
    method.fit([case], context)
    assert method.learnt["widening"] == 10
