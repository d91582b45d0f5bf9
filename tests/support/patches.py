"""Small inputs for the patch classifiers and the shape priors."""

import numpy as np
import torch

from lesionbench.baselines.shared.examples import Example, Inputs
from lesionbench.baselines.shared.tissues.atlas_mixture import brain_voxels
from lesionbench.datasets.images.volume import Grid
from support.methods import make_context


def example(images, classes, subject=""):
    """Images (C, X, Y, Z) that are brain throughout, in 1 mm voxels."""
    brain = np.ones(classes.shape, bool)
    inputs = Inputs(np.asarray(images, np.float32), brain, Grid(classes.shape, np.eye(4)))
    return Example(inputs, classes.astype(np.uint8), subject)


def untrained(kind, folder, channels=1, seed=0, **changes):
    """A patch classifier as `fit` has it before any training, and its context."""
    settings = {**kind.profiles["quick"], "augment": False, "landmarks": 0, **changes}
    method = kind()
    method._architecture = {"channels": channels, "classes": 2, "settings": settings}
    torch.manual_seed(seed)
    method.network = method.build_network(**method._architecture)
    return method, make_context(folder, settings, seed=seed)


def dense_and_patchwise(kind, folder, **changes):
    """A random volume's probabilities from the inference loop, and from each voxel's own patch."""
    method, context = untrained(kind, folder, channels=2, **changes)
    shape = (5, 4, 2)
    inputs = example(np.random.default_rng(0).normal(0, 3, (2, *shape)), np.zeros(shape)).inputs
    dense = method.run(method.network, inputs, context)[0]
    side, slices = method.patch(context.settings)
    size = (side, side, slices)
    padded = np.pad(inputs.images, [(0, 0), *((length // 2,) * 2 for length in size)])
    patches = np.lib.stride_tricks.sliding_window_view(padded, (2, *size)).reshape(-1, 2, *size)
    with torch.no_grad():
        logits = method.network(torch.tensor(patches))
    return dense, logits.softmax(1)[:, 1].reshape(shape).numpy()


def ellipsoid(shape, centre, radii):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - centre
    return np.linalg.norm(offsets / radii, axis=-1) <= 1


def three_tissues(side):
    """Numbers 0, 1 and 2 for white matter, grey matter and fluid, in shells."""
    depth = np.abs(np.indices((side,) * 3) - (side - 1) / 2).max(axis=0)
    return np.digitize(depth, [side / 2 - 4, side / 2 - 2])


def phantom_voxels(tissues, intensities):
    """From intensities (C, X, Y, Z) with tissue near 1, under an atlas that is 90% sure."""
    white, grey = (np.where(tissues == number, 0.9, 0.05) for number in (0, 1))
    return brain_voxels(5 * (intensities - 1), np.ones(tissues.shape, bool), white, grey)


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())
