"""Choosing training voxels. Each function takes classes (N,) and returns indices into them."""

import numpy as np

from ....datasets.images.volume import Array


def draw(voxels: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` of the voxels without repeats, or all if there are no more, in order."""
    return np.sort(rng.choice(voxels, min(count, len(voxels)), replace=False))


def per_class(classes: Array, most: int, rng: np.random.Generator) -> Array:
    """Up to `most` voxels of each class."""
    numbers = np.unique(classes)
    return np.concatenate([draw(np.flatnonzero(classes == each), most, rng) for each in numbers])


def in_proportion(classes: Array, count: int, rng: np.random.Generator, least: int = 0) -> Array:
    """About `count` voxels with the classes' own shares, but `least` of each where it has them."""
    numbers, sizes = np.unique(classes, return_counts=True)
    wanted = np.maximum(np.rint(count * sizes / len(classes)).astype(int), least)
    members = (np.flatnonzero(classes == each) for each in numbers)
    return np.concatenate([draw(*pair, rng) for pair in zip(members, wanted, strict=True)])


def lesion_first(classes: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` voxels, of which up to half are lesion."""
    lesion = draw(np.flatnonzero(classes), count // 2, rng)
    return np.concatenate([lesion, draw(np.flatnonzero(classes == 0), count - len(lesion), rng)])


def weights_undoing(classes: Array, voxels: Array) -> Array:
    """For each drawn voxel, how many voxels of its class it stands for."""
    drawn = classes[voxels]
    return np.asarray(np.bincount(classes)[drawn] / np.bincount(drawn)[drawn])
