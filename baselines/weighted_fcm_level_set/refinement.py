"""A level set over all sequences, each of which is two constants times its own bias field."""

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.level_sets import Contour


def refine(
    images: Array,
    brain: Array,
    start: Array,
    *,
    steps: int,
    length_weight: float,
    box: int = 7,
    refit_every: int = 1,
) -> tuple[Array, Array]:
    """The lesion and the bias fields, from images (C, X, Y, Z) that run from 0 to 255."""
    from scipy.ndimage import uniform_filter

    def local_mean(volumes: Array) -> Array:
        return np.asarray(uniform_filter(volumes, box, axes=(1, 2, 3)))

    contour = Contour(start)
    bias = mean_bias = mean_square = np.ones_like(images)
    for step in range(steps):
        if step % refit_every == 0:
            lesion = contour.inside & brain
            regions = np.array([lesion, brain & ~lesion], np.float32)
            if not regions.any(axis=(1, 2, 3)).all():
                break
            sums, sizes = (
                np.tensordot(regions, each, ([1, 2, 3], [1, 2, 3]))[..., None, None, None]
                for each in (images * mean_bias, mean_square)
            )
            inner, outer = sums / np.maximum(sizes, 1e-6)
            model = inner * regions[0] + outer * regions[1]
            bias = local_mean(images * model) / np.maximum(local_mean(model**2), 1e-3)
            mean_bias, mean_square = local_mean(bias), local_mean(bias**2)
            misfit = (inner - outer) * ((inner + outer) * mean_square - 2 * images * mean_bias)
            costs = misfit.sum(axis=0) * brain
        contour.step(costs, length_weight)
    return contour.inside & brain, bias
