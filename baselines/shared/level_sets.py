"""Contours held as fields on a voxel grid. Lengths are in voxels."""

import numpy as np

from ...datasets.images.volume import Array

_FLATTEST = 1e-10
_SIGNED_START = 10


def _along(axis: int, part: slice) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, part)


def gradient(field: Array) -> Array:
    """Forward differences (3, X, Y, Z), which are 0 across the far faces."""
    steps = np.zeros((3, *field.shape), field.dtype)
    for axis, step in enumerate(steps):
        near, far = _along(axis, slice(-1)), _along(axis, slice(1, None))
        np.subtract(field[far], field[near], out=step[near])
    return steps


def divergence(flow: Array) -> Array:
    """Backward differences: minus the adjoint of `gradient`, for a flow that is 0 where it is."""
    total: Array = flow.sum(axis=0)
    for axis, part in enumerate(flow):
        total[_along(axis, slice(1, None))] -= part[_along(axis, slice(-1))]
    return total


def _lengths(flow: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("a...,a...->...", flow, flow) + _FLATTEST))


class Contour:
    """A level set that is negative inside, and that a penalty keeps near a distance function."""

    def __init__(self, inside: Array) -> None:
        self.level = np.where(inside, -_SIGNED_START, _SIGNED_START).astype(np.float32)

    @property
    def inside(self) -> Array:
        return np.asarray(self.level < 0)

    def step(self, costs: Array, length_weight: float, time: float = 0.1) -> None:
        """Descend on the `costs` of being inside plus the contour's weighted area."""
        slopes = np.array(np.gradient(self.level))
        normals = slopes / _lengths(slopes)
        curvature = sum(np.gradient(normal, axis=axis) for axis, normal in enumerate(normals))
        on_contour = 1 / (np.pi * (1 + self.level**2))
        evening = divergence(gradient(self.level)) - curvature
        self.level += time * (on_contour * (costs + length_weight * curvature) + evening)


class ConvexContour:
    """Split Bregman for the u in [0, 1] with the least |∇u|₁ + ⟨u, costs⟩, and 0 off `allowed`.

    The problem is convex, so for fixed costs the start does not matter.
    """

    def __init__(self, allowed: Array, start: Array | float = 0.5) -> None:
        self.share: Array = (allowed * start).astype(np.float32)
        self._split, self._bregman = np.zeros((2, 3, *allowed.shape), np.float32)
        red = sum(np.indices(allowed.shape, sparse=True)) % 2 == 0
        self._colours = [(allowed & colour) / np.float32(6) for colour in (red, ~np.asarray(red))]

    @property
    def inside(self) -> Array:
        return np.asarray(self.share > 0.5)

    def step(self, costs: Array) -> float:
        """One red-black sweep and one shrinkage. Gives the L2 norm of the change in u."""
        before = self.share
        pull = divergence(self._split - self._bregman) + costs
        for sixths in self._colours:
            self.share = self.share + sixths * (divergence(gradient(self.share)) - pull)
            np.clip(self.share, 0, 1, out=self.share)
        target = gradient(self.share) + self._bregman
        self._split = target * np.maximum(1 - 1 / _lengths(target), 0)
        self._bregman = target - self._split
        return float(np.linalg.norm(self.share - before))
