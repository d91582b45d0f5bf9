"""Training a forest baseline on phantoms, with no files and no preprocessing."""

import numpy as np

from lesionbench.baselines.shared.forests.bank import FeatureBank
from lesionbench.baselines.shared.forests.method import Labelled
from lesionbench.datasets.images.volume import Grid
from support.methods import make_context


def ball(shape, centre, radius):
    offsets = np.indices(shape) - np.reshape(centre, (3, 1, 1, 1))
    return (offsets**2).sum(axis=0) <= radius**2


def phantom(images, classes, modalities=(), subject=""):
    """All brain, at 2 mm, with the midline through the middle."""
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = 1 - np.array(classes.shape)
    brain, grid = np.ones(classes.shape, bool), Grid(classes.shape, affine)
    bank = FeatureBank(np.asarray(images, np.float32), brain, grid, modalities)
    return Labelled(bank, classes.ravel().astype(np.uint8), subject)


def trained(kind, cases, folder, **settings):
    method, context = kind(), make_context(folder, {**kind.profiles["quick"], **settings})
    method.learn(cases, context)
    return method, context


def dice(found, truth):
    return 2 * np.sum(found & (truth > 0)) / (np.sum(found) + np.sum(truth > 0))


def held_out_dice(method, context, cases):
    """The mean Dice of the probabilities cut at one half, before any clean-up."""
    maps = (method.probabilities(case.bank, context)[0] < 0.5 for case in cases)
    return np.mean([dice(found, case.classes) for found, case in zip(maps, cases, strict=True)])
