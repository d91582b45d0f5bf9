"""The seeded first stage: a tumour grows into the atlas, and EM fits the result to the scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Grid, Volume
from ...shared.forests.filters import gaussian
from ...shared.tissues.atlas_mixture import Mixture, Voxels, fit_mixture
from ...shared.tissues.segmentation import class_shares, mixture_from

TISSUES = 3

# Each tumour grows on a grid of its own, so its cost does not depend on its size.
_CELLS_PER_RADIUS = 6
_HALF_SIDE_CELLS = 16
# Per step, in cells. Fluid is not 0, since a tumour may lie where the atlas has a ventricle.
_DIFFUSION = np.array([0.15, 0.03, 0.005], np.float32)
_GROWTH_RATE = 0.1
_MOST_STEPS = 500
_RIM_CELLS = 3.0
_LEAST_PRIOR, _MOST_PRIOR = 1e-3, 0.95
_LEAST_SEED_VARIANCE = 0.1**2


@dataclass(frozen=True)
class Seed:
    """A prompt on the working grid. `index` counts the lesion labels from 0."""

    voxel: tuple[int, ...]
    index: int
    radius_mm: float | None = None


def grow_tumour(diffusion: Array, volume_cells: float) -> Array:
    """Reaction and diffusion from the middle cell, until so many cells are over half full."""
    density = np.zeros(diffusion.shape, np.float32)
    density[tuple(np.array(density.shape) // 2)] = 1
    views = [np.moveaxis(density, axis, 0) for axis in range(3)]
    turned = [np.moveaxis(diffusion, axis, 0) for axis in range(3)]
    faces = [np.minimum(each[1:], each[:-1]) for each in turned]
    for _ in range(_MOST_STEPS):
        for view, face in zip(views, faces, strict=True):
            flux = face * (view[1:] - view[:-1])
            view[:-1] += flux
            view[1:] -= flux
        density += _GROWTH_RATE * density * (1 - density)
        # Subnormal numbers ahead of the front would slow every step.
        density[density < 1e-12] = 0
        if np.count_nonzero(density > 0.5) >= volume_cells:
            break
    return density


def tumour_prior(voxels: Voxels, grid: Grid, seeds: Sequence[Seed]) -> Array:
    """For each brain voxel: the grown tumours, each with a smooth rim."""
    diffusion = Volume(voxels.volume(_DIFFUSION @ voxels.atlas), grid.affine)
    prior = np.zeros(voxels.values.shape[1], np.float32)
    for seed in seeds:
        if seed.radius_mm is None:
            continue
        scale = max(seed.radius_mm / grid.spacing[0], 1) / _CELLS_PER_RADIUS
        to_voxels = np.diag([scale, scale, scale, 1])
        to_voxels[:3, 3] = np.array(seed.voxel) - scale * _HALF_SIDE_CELLS
        own = Grid((2 * _HALF_SIDE_CELLS + 1,) * 3, grid.affine @ to_voxels)
        density = grow_tumour(resample(diffusion, own).data, 4 / 3 * np.pi * _CELLS_PER_RADIUS**3)
        with_rim = Volume(np.maximum(density, gaussian(density, _RIM_CELLS)), own.affine)
        prior = np.maximum(prior, resample(with_rim, grid).data[voxels.brain])
    return np.where(prior < _LEAST_PRIOR, 0, np.minimum(prior, _MOST_PRIOR))


def seeded_posteriors(
    voxels: Voxels, grid: Grid, seeds: Sequence[Seed], label_count: int, rounds: int
) -> Array:
    """(3 + labels, N): white, grey, fluid, then each label. One without a seed stays at 0."""
    tumour = tumour_prior(voxels, grid, seeds)
    seeded = replace(voxels, atlas=np.vstack([voxels.atlas * (1 - tumour), tumour]))
    healthy = mixture_from(voxels.values, seeded.atlas[:TISSUES] ** 2)
    numbers = voxels.volume(np.arange(len(tumour)))
    present = sorted({seed.index for seed in seeds})
    samples = [
        voxels.values[:, [numbers[seed.voxel] for seed in seeds if seed.index == index]]
        for index in present
    ]
    spreads = [np.diag(np.maximum(each.var(axis=1), _LEAST_SEED_VARIANCE)) for each in samples]
    start = Mixture(
        tissues=np.r_[healthy.tissues, [TISSUES] * len(present)],
        weights=np.r_[healthy.weights, [1 / len(present)] * len(present)],
        means=np.array([*healthy.means, *(each.mean(axis=1) for each in samples)]),
        covariances=np.array([*healthy.covariances, *spreads]),
    )
    shares = np.zeros((TISSUES + label_count, len(tumour)), np.float32)
    rows = [*range(TISSUES), *(TISSUES + index for index in present)]
    # Far from every seed the prior is exactly 0, or any outlier there would become tumour.
    with np.errstate(divide="ignore"):
        shares[rows] = class_shares(*fit_mixture(seeded, start, rounds))
    return shares


def inside_brain(seed: Seed, brain: Array) -> Seed:
    """The seed, moved to the nearest brain voxel if the mask misses it."""
    if (
        all(0 <= at < side for at, side in zip(seed.voxel, brain.shape, strict=True))
        and (brain[seed.voxel])
    ):
        return seed
    places = np.argwhere(brain)
    nearest = places[np.square(places - seed.voxel).sum(axis=1).argmin()]
    return replace(seed, voxel=tuple(nearest.tolist()))
