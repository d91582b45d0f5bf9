"""Phantoms with known tissue, for methods that compare a scan with an atlas."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from lesionbench.baselines.shared.tissues.atlas_mixture import Voxels
from lesionbench.benchmark.methods.scans import Scans
from lesionbench.benchmark.scoring.options import ScoringOptions
from lesionbench.datasets.images.volume import Grid
from lesionbench.storage.cache import cache_root
from support.methods import make_context

SIDE = 40
GRID = Grid((SIDE,) * 3, np.diag([2.0, 2, 2, 1]))
T1_LEVELS = (100, 66, 22)


def sphere(centre, radius):
    offsets = np.indices(GRID.shape) - np.reshape(centre, (3, 1, 1, 1))
    return np.linalg.norm(offsets, axis=0) <= radius


def shells():
    """Masks of white matter, inside grey matter, inside fluid."""
    white, grey, fluid = (sphere([(SIDE - 1) / 2] * 3, radius) for radius in (14, 17, 19))
    return np.stack([white, grey & ~white, fluid & ~grey])


def phantom_voxels(image, tissues, noise=0.04):
    """One noisy channel, under priors that are the blurred tissues."""
    brain = tissues.any(axis=0)
    values = np.log(image[brain]) + np.random.default_rng(0).normal(0, noise, brain.sum())
    priors = gaussian_filter(tissues.astype(np.float32), (0, 1, 1, 1))[:, brain] + 1e-3
    return Voxels(brain, values[None].astype(np.float32), priors / priors.sum(axis=0))


def training_setup(method, dataset, folder, **settings):
    """All of a data set's cases, and a context with the method's quick profile at 4 mm."""
    scans = Scans(dataset, ScoringOptions().scheme(dataset), method.needs, seed=0)
    settings = {**method.profiles["quick"], "spacing_mm": 4.0, **settings}
    context = make_context(folder, settings, modalities=dataset.modalities)
    cases = [scans.training_case(case.id) for case in dataset.cases]
    return cases, replace(context, cache=cache_root())
