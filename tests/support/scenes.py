"""Synthetic cases for the scorers of 2024 to 2026, and the list of those that each one scored.

Stored scores depend on these voxels, so this uses integers and NumPy's frozen generator.
"""

import numpy as np

from .masks import filled, tumours

SHAPE = (48, 44, 36)
HIGHEST_LABEL = {"": 1, "men-rt": 1, "men": 3, "ssa": 3, "goat": 3, "gli": 4, "met": 4, "ped": 4}
TASKS = {
    "isles26": [""],
    "brats24": ["gli", "met", "ped", "ssa", "men", "men-rt"],
    "brats26": ["gli", "met", "ped", "goat", "men", "men-rt"],
}


def _block(mask, corner, sides, label):
    mask[tuple(slice(max(c, 0), max(c + s, 0)) for c, s in zip(corner, sides, strict=True))] = label


def _balls(seed):
    masks = tumours(seed)
    for shift, mask in enumerate(masks):
        _block(mask, (20 + shift, 18, 14), (6, 5, 4), 4)
    return masks


def _blocks(seed):
    """Bars of one label, with small blocks of others along them: moved, split, missed or added."""
    draw = np.random.RandomState(seed).randint
    prediction, reference = np.zeros((2, *SHAPE), np.uint8)
    for _ in range(5):
        start, axis = np.array([draw(n - 4) for n in SHAPE]), np.eye(3, dtype=int)[draw(3)]
        parts = [(start - 8 * axis, 3 + 30 * axis, draw(1, 5))]
        parts += [(start + along * axis + 2, draw(1, 6, 3), draw(1, 5)) for along in (-8, 2, 18)]
        for corner, sides, label in parts:
            fate = draw(7)
            if fate != 0:
                _block(reference, corner, sides, label)
            if fate != 1:
                _block(prediction, corner + draw(-1, 2, 3), sides + draw(2, size=3), label)
            if fate > 4:
                cut = prediction if fate == 5 else reference
                _block(cut, corner + draw(2, 20) * axis, 5 - 4 * axis, 0)
    return prediction, reference


def _chains(seed):
    """Rows of short pieces that overlap two of the other mask's, often by equal amounts."""
    draw = np.random.RandomState(seed).randint
    masks = np.zeros((2, *SHAPE), np.uint8)
    for row, label in enumerate((3, 1, 2, 4, 3)):
        for mask in masks:
            start = draw(3)
            while start < SHAPE[0]:
                length = draw(2, 6)
                _block(mask, (start, 9 * row, 7 * row), (length, 3, 3), label)
                start += length + 1
    return tuple(masks)


def _specks(seed):
    """Over 255 predicted lesions."""
    prediction, reference = _balls(seed)
    prediction[::4, ::4, ::4] = 3
    return prediction, reference


def _cubes(prediction, reference):
    return tuple(
        np.zeros(SHAPE, np.uint8)
        if cube is None
        else filled(np.s_[cube[0] : sum(cube), 5 : 5 + cube[1], 5 : 5 + cube[1]], shape=SHAPE) * 3
        for cube in (prediction, reference)
    )


_DRAWN = {"balls": _balls, "blocks": _blocks, "chains": _chains, "specks": _specks}
# Each cube is its first voxel and its side.
_CUBES = {
    "no-prediction": (None, (4, 6)),
    "no-reference": ((4, 6), None),
    "neither": (None, None),
    "apart": ((30, 6), (4, 6)),
    "side-by-side": ((10, 6), (4, 6)),
    "27-voxels": ((5, 3), (4, 3)),
    "8-voxels": ((4, 2), (4, 2)),
    "1-voxel": ((4, 1), (4, 1)),
}


def scene(name, task=""):
    """A prediction and a reference, in the labels that the task has."""
    kind, _, seed = name.rpartition("-")
    masks = _DRAWN[kind](int(seed)) if kind in _DRAWN else _cubes(*_CUBES[name])
    return tuple(np.minimum(mask, HIGHEST_LABEL[task]).astype(np.uint8) for mask in masks)


def probabilities(prediction):
    """A map with many equal values, higher around the prediction. Flat if that is empty."""
    near = sum(np.roll(prediction > 0, step, axis) for step in (-1, 0, 1) for axis in range(3))
    noise = np.random.RandomState(0).randint(40, size=prediction.shape) * prediction.any()
    return ((8 * near + noise) / 128).astype(np.float32)


def cases(convention):
    """The task, scene and spacing of each case with stored scores."""
    drawn = ["balls-0", "balls-1", *(f"blocks-{seed}" for seed in range(4)), "chains-0", "chains-1"]
    for task in TASKS[convention]:
        for name in (*drawn, *_CUBES, "specks-2"):
            yield task, name, "1 1 1"
        for name, spacing in zip(drawn[1:7:2], ("1 1 3", "0.5 0.75 2", "1.5 1.5 1.5"), strict=True):
            yield task, name, spacing
        yield task, "chains-0", "2 1 0.5"
