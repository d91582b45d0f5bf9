"""Mean-field inference in a fully connected CRF with two classes, lesion and healthy."""

from collections.abc import Sequence

import numpy as np

from ....datasets.images.volume import Array
from .lattice import Lattice

_LEAST_PROBABILITY = 1e-6
# Smaller weights count for nothing, and their products are denormal numbers, which are slow.
_LEAST_WEIGHT = 1e-8


class DenseField:
    """The voxels of `inside`, each tied to all others by a smoothness and an appearance kernel.

    `intensities` is (channels, voxels inside) and `probability` is (voxels inside,).
    """

    def __init__(
        self,
        probability: Array,
        intensities: Array,
        inside: Array,
        spacing_mm: Sequence[float] | Array,
        widths_mm: Sequence[float],
        intensity_width: float,
    ) -> None:
        smoothness_mm, appearance_mm = widths_mm
        self._inside = inside
        self._blurs = [
            _gaussian_matrix(length, smoothness_mm / step)
            for length, step in zip(inside.shape, spacing_mm, strict=True)
        ]
        self._totals = self._blurred(np.float32(1))
        points = np.empty((len(probability), 3 + len(intensities)), np.float32)
        for axis, index in enumerate(np.nonzero(inside)):
            points[:, axis] = index * (spacing_mm[axis] / appearance_mm)
        points[:, 3:] = intensities.T / intensity_width
        self._lattice = Lattice(points)
        probability = probability.astype(np.float32).clip(
            _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY
        )
        self._log_odds = np.log(probability / (1 - probability))
        self._first_pulls = self._pulls(2 * probability - 1)

    def infer(self, weights: Sequence[float], iterations: int) -> Array:
        """Each voxel's probability of lesion, given the weights of the two kernels."""
        pulls = self._first_pulls
        for left in reversed(range(iterations)):
            log_odds = self._log_odds + weights[0] * pulls[0] + weights[1] * pulls[1]
            leaning = np.tanh(log_odds / 2)
            if left:
                pulls = self._pulls(leaning)
        return np.asarray((1 + leaning) / 2)

    def _pulls(self, leaning: Array) -> tuple[Array, Array]:
        """Each kernel's mean of `leaning`, which is Q(lesion) − Q(healthy)."""
        return self._blurred(leaning) / self._totals, self._lattice.means(leaning)

    def _blurred(self, values: Array | np.float32) -> Array:
        volume = np.zeros(self._inside.shape, np.float32)
        volume[self._inside] = values
        # Each product blurs the first axis and moves it to the end.
        for blur in self._blurs:
            volume = volume.reshape(len(blur), -1).T @ blur
        return np.asarray(volume.reshape(self._inside.shape)[self._inside])


def _gaussian_matrix(length: int, width: float) -> Array:
    weights = np.exp(-0.5 * ((np.arange(length)[:, None] - np.arange(length)) / width) ** 2)
    return np.where(weights < _LEAST_WEIGHT, 0, weights).astype(np.float32)
