"""Growing one lesion on one slice."""

from dataclasses import dataclass

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.marked_slices import within_reach

_SMALL_PIXELS = 10
_SMALL_PERCENTILE, _LARGE_PERCENTILE = 20, 5
_TOLERANCES_TRIED = 32


def edge_image(image: Array, brain: Array, margin: float) -> Array:
    """A slice less its sharpened self: below 0 just inside a bright lesion, above just outside."""
    from scipy.ndimage import gaussian_filter

    edges = gaussian_filter(image, 1) - image
    # Half of plain tissue is below 0 by noise alone, and growth can leak through it.
    return np.asarray(edges + margin * np.median(np.abs(edges[brain])) if brain.any() else edges)


@dataclass(frozen=True, eq=False)
class Patch:
    """The part of a slice around one marker. `seed` counts from the corner of `box`."""

    box: tuple[slice, ...]
    seed: tuple[int, ...]
    intensities: Array
    edges: Array
    allowed: Array

    @classmethod
    def around(
        cls,
        pixel: tuple[int, ...],
        intensities: Array,
        edges: Array,
        brain: Array,
        pixel_mm: Array,
        reach_mm: float,
    ) -> "Patch":
        reach = (reach_mm / pixel_mm).astype(int)
        box = tuple(slice(max(at - r, 0), at + r + 1) for at, r in zip(pixel, reach, strict=True))
        seed = tuple(at - side.start for at, side in zip(pixel, box, strict=True))
        allowed = brain[box] & within_reach(brain[box].shape, seed, pixel_mm, reach_mm)
        return cls(box, seed, intensities[box], edges[box], allowed)

    @property
    def seed_intensity(self) -> float:
        return float(self.intensities[self.seed])

    def grow(self, tolerance: float, region: Array | None = None) -> Array:
        """A pixel stops the growth only if it is beyond the tolerance AND past an edge."""
        beyond = np.abs(self.intensities - self.seed_intensity) > tolerance
        accepted = self.allowed & ~(beyond & (self.edges > 0))
        return self.piece_at_seed(accepted if region is None else accepted | region)

    def segment(self, tolerance: float) -> Array:
        """Grow, then go on with a tolerance taken from the region's own intensities."""
        region = self.grow(tolerance)
        percentile = _SMALL_PERCENTILE if region.sum() < _SMALL_PIXELS else _LARGE_PERCENTILE
        floor = np.percentile(self.intensities[region], percentile)
        return self.grow(abs(self.seed_intensity - float(floor)), region)

    def best_tolerance(self, lesion: Array) -> float:
        """The middle one of the tolerances whose region best matches the marked lesion."""
        outline = self.piece_at_seed(lesion[self.box], diagonals=True)
        widest = self.seed_intensity - self.intensities[self.allowed | outline].min()
        # Closer together near 0, where a faint lesion's tolerance lies.
        tolerances = widest * np.linspace(0, 1, _TOLERANCES_TRIED) ** 2
        regions = np.array([self.grow(tolerance) for tolerance in tolerances])
        overlaps = (regions & outline).sum(axis=(1, 2)) / (regions | outline).sum(axis=(1, 2))
        return float(np.median(tolerances[overlaps == overlaps.max()]))

    def piece_at_seed(self, inside: Array, *, diagonals: bool = False) -> Array:
        from scipy.ndimage import label

        seeded = inside.copy()
        seeded[self.seed] = True
        pieces, _ = label(seeded, np.ones((3, 3)) if diagonals else None)
        return np.asarray(pieces == pieces[self.seed])
