"""Synthetic lesions: where they lie, and which abnormal tissues they hold."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..images.volume import Array
from .anatomy import SPACING_MM, Brain, smooth_noise


@dataclass(frozen=True)
class Lesion:
    labels: Array
    tissues: dict[str, Array]
    """Each abnormal tissue's share per voxel."""


@dataclass(frozen=True)
class _Site:
    """A centre in the right hemisphere of the template, and how far lesions reach from it."""

    centre_mm: tuple[float, float, float]
    reach: tuple[float, float, float]
    size: float
    frequency: float


_TERRITORIES = (
    _Site((46, 2, 20), (0.9, 1.2, 1.0), 1.3, 0.25),  # middle cerebral artery, front
    _Site((48, -40, 22), (0.9, 1.3, 1.0), 1.3, 0.2),  # middle cerebral artery, back
    _Site((22, -6, 22), (0.7, 1.5, 1.0), 0.4, 0.3),  # its deep branches, beside the ventricle
    _Site((11, 24, 40), (0.6, 1.5, 1.0), 0.7, 0.1),  # anterior cerebral artery
    _Site((20, -74, 2), (0.8, 1.4, 0.8), 0.8, 0.15),  # posterior cerebral artery
)


def _depth(brain: Brain, random: np.random.Generator, volume_ml: float) -> Array:
    """One irregular blob in one hemisphere: 0 outside, rising to 1 at its heart."""
    site = _TERRITORIES[random.choice(len(_TERRITORIES), p=[t.frequency for t in _TERRITORIES])]
    side = random.choice([-1, 1])
    centre = (site.centre_mm + random.normal(0, 4, 3)) * [side, 1, 1]
    offsets = zip(brain.position_mm, centre.tolist(), site.reach, strict=True)
    squared = sum(((position - middle) / reach) ** 2 for position, middle, reach in offsets)
    roughness = 0.28 * smooth_noise(random, 13) + 0.14 * smooth_noise(random, 5)
    distance = np.sqrt(squared) * np.exp(roughness)
    in_ventricle = ndimage.gaussian_filter(brain.fluid, 0.8) > 0.55
    distance[~brain.inside | in_ventricle | (side * brain.position_mm[0] < 2)] = np.inf
    voxels = max(int(volume_ml * site.size * 1000 / SPACING_MM**3), 20)
    return np.asarray(np.clip(1 - distance / np.partition(distance.ravel(), voxels)[voxels], 0, 1))


def _infarcts(brain: Brain, random: np.random.Generator, volume_ml: float, extra: int) -> Array:
    depth = _depth(brain, random, volume_ml)
    for _ in range(extra):
        depth = np.maximum(depth, _depth(brain, random, random.uniform(0.5, 2.5)))
    return depth


def _softened(region: Array) -> Array:
    return np.asarray(ndimage.gaussian_filter(region.astype(np.float32), 0.5))


def chronic_stroke(brain: Brain, random: np.random.Generator, volume_ml: float) -> Lesion:
    """A cavity as dark as fluid, in a rim of scar as dark as grey matter."""
    depth = _infarcts(brain, random, volume_ml, extra=int(random.random() < 0.3))
    cavity = (depth > 0) & (depth + 0.08 * smooth_noise(random, 8) > random.uniform(0.05, 0.35))
    tissues = {"fluid": _softened(cavity), "scar": _softened((depth > 0) & ~cavity)}
    return Lesion((depth > 0).astype(np.uint8), tissues)


def acute_stroke(brain: Brain, random: np.random.Generator, volume_ml: float) -> Lesion:
    """Restricted diffusion, beside old white matter spots that are bright but no lesion."""
    depth = _infarcts(brain, random, volume_ml, extra=int(random.integers(0, 3)))
    spots = (smooth_noise(random, 7) > 2.1) & (brain.white > 0.8) & (depth == 0)
    strength = np.clip(0.75 + 0.2 * smooth_noise(random, 12), 0.3, 1)
    tissues = {"infarct": _softened(depth > 0) * strength, "scar": _softened(spots)}
    return Lesion((depth > 0).astype(np.uint8), tissues)


def stroke(brain: Brain, random: np.random.Generator, volume_ml: float) -> Lesion:
    """Acute or chronic, with equal chances."""
    return (acute_stroke if random.random() < 0.5 else chronic_stroke)(brain, random, volume_ml)


def multiple_sclerosis(brain: Brain, random: np.random.Generator, volume_ml: float) -> Lesion:
    """Ovoid plaques in deep white matter, some faint and some strong."""
    deep = (brain.white > 0.85) & (np.abs(brain.position_mm[0]) < 36) & (brain.position_mm[2] > -5)
    centres = random.choice(np.argwhere(deep), random.integers(6, 15), replace=False)
    shares = random.dirichlet(np.full(len(centres), 2.0))
    stretch = np.exp(0.15 * smooth_noise(random, 7))
    strength = np.zeros(deep.shape, np.float32)
    for centre, share in zip(centres, shares, strict=True):
        radius_mm = max((750 * volume_ml * share / np.pi) ** (1 / 3), 2.5)
        radii = radius_mm / SPACING_MM * random.permutation([0.85, 0.9, 1.3])
        axes = zip(np.indices(deep.shape, sparse=True), centre, radii, strict=True)
        squared = sum(
            (((at - middle) / radius) ** 2).astype(np.float32) for at, middle, radius in axes
        )
        strength[(squared < stretch**2) & (brain.white > 0.4)] = random.uniform(0.55, 1)
    plaques = ndimage.gaussian_filter(strength, 0.5)
    return Lesion((strength > 0).astype(np.uint8), {"plaque": plaques})


def healthy(brain: Brain, random: np.random.Generator, volume_ml: float) -> Lesion:
    return Lesion(np.zeros(brain.grey.shape, np.uint8), {})


def glioma(brain: Brain, random: np.random.Generator, volume_ml: float) -> Lesion:
    """Necrosis (1) in an enhancing ring (3), within oedema (2)."""
    depth = _depth(brain, random, volume_ml)
    core = random.uniform(0.25, 0.4)
    labels = np.zeros(depth.shape, np.uint8)
    labels[depth > 0] = 2
    labels[depth > core] = 3
    labels[depth + 0.04 * smooth_noise(random, 6) > core + random.uniform(0.15, 0.25)] = 1
    names = {"necrosis": 1, "oedema": 2, "enhancing": 3}
    return Lesion(labels, {name: _softened(labels == label) for name, label in names.items()})
