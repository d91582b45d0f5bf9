"""Evening out contrast: prepared scans share a tissue level, but not a spread."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...datasets.images.volume import Array
from ...storage.cache import cached_arrays
from .examples import Inputs

_VERSION = 1


def z_scores(values: Array) -> Array:
    """Mean 0 and standard deviation 1 along the last axis. What is constant becomes 0."""
    spread = values.std(axis=-1, keepdims=True)
    return np.asarray((values - values.mean(axis=-1, keepdims=True)) / np.where(spread, spread, 1))


def with_z_scores(inputs: Inputs, cache: Path) -> Inputs:
    """Each image z-scored inside the brain, and kept on disk as the prepared ones are."""

    def build() -> dict[str, Array]:
        images = np.zeros(inputs.images.shape, np.float32)
        images[:, inputs.brain] = [z_scores(image[inputs.brain]) for image in inputs.images]
        return {"images": images}

    digest = hashlib.sha256(inputs.images.tobytes() + inputs.brain.tobytes()).hexdigest()
    stored = cached_arrays(cache, "z-scores", [_VERSION, digest, inputs.images.shape], build)
    return replace(inputs, images=stored["images"])
