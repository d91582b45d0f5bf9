"""The matching term: squared local cross-correlation, with its exact gradient."""

import torch
from torch import Tensor

from .operators import window_sums

# Added to each window's variance, so that flat windows count for nothing. Tissue is about 1.
_VARIANCE_FLOOR = 1e-3


class LocalCorrelation:
    """The mean over windows of 1 − r², between `target` and an image on its lattice.

    `weight` (0 to 1) scales a voxel's part in every window, so the intensity of a voxel with
    weight 0 has no effect at all.
    """

    def __init__(self, target: Tensor, weight: Tensor, radius: int) -> None:
        self._sums = window_sums(target.shape, radius, target)
        self._target, self._weight = target, weight
        self._per_weight = 1 / self._sums(weight).clamp_min(1e-3)
        self._share = weight / weight.numel()
        self._total_share = self._share.sum()
        self._target_mean = self._mean(target)
        self._target_variance = self._variance(target, self._target_mean)

    def _mean(self, values: Tensor) -> Tensor:
        return self._sums(values * self._weight).mul_(self._per_weight)

    def _variance(self, values: Tensor, mean: Tensor) -> Tensor:
        return self._mean(values * values).addcmul_(mean, mean, value=-1).add_(_VARIANCE_FLOOR)

    def __call__(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """The cost, and its gradient with respect to `image`."""
        mean = self._mean(image)
        variance = self._variance(image, mean)
        covariance = self._mean(image * self._target).addcmul_(mean, self._target_mean, value=-1)
        slope = covariance / variance
        pull = slope * self._share / self._target_variance
        cost = self._total_share - (pull * covariance).sum()

        # Each window pulls its voxels towards target − its mean = slope × (image − its mean).
        pull = pull * self._per_weight
        offset = torch.addcmul(self._target_mean, slope, mean, value=-1)
        gradient = self._sums(pull * offset)
        gradient.addcmul_(self._sums(pull * slope), image)
        gradient.addcmul_(self._sums(pull), self._target, value=-1)
        return cost, gradient.mul_(self._weight).mul_(2)
