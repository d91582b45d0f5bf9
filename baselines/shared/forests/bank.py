"""One scan's features, for its brain voxels only, computed once and kept by content."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....datasets.images.image_files import Images
from ....datasets.images.volume import Array, Grid
from ....datasets.preprocessing.anatomy import locate_brain
from ....datasets.preprocessing.prepare import Preprocessing, prepare
from ....storage.cache import cached_arrays
from . import filters

Filter = Callable[..., Array | Iterable[Array]]

_LARGEST_HALF = float(np.finfo(np.float16).max)


@dataclass(frozen=True, eq=False)
class FeatureBank:
    """Images (C, X, Y, Z) on an isotropic grid. Features are (F, N), for the N brain voxels.

    Without `source` the grid's world is taken to be the template's. Without `cache` or `keep`
    nothing is kept, and the values are the same.
    """

    images: Array
    brain: Array
    grid: Grid
    modalities: tuple[str, ...] = ()
    source: Images | None = None
    cache: Path | None = None
    keep: bool = True

    @classmethod
    def of(cls, images: Images, preprocessing: Preprocessing, cache: Path) -> "FeatureBank":
        scan = prepare(images, preprocessing, cache)
        return cls(scan.channels, scan.brain, scan.grid, scan.modalities, images, cache)

    def with_images(self, images: Array | Sequence[Array], *, keep: bool = False) -> "FeatureBank":
        """Other images of this brain. Keep their features only if no fold has shaped them."""
        return replace(self, images=np.asarray(images, np.float32), keep=keep)

    def only(self, *choices: str) -> "FeatureBank":
        """The channels of these modalities that the scan has, or all if it has none of them."""
        names = tuple(name for name in choices if name in self.modalities)
        chosen = [self.modalities.index(name) for name in names]
        return replace(self, images=self.images[chosen], modalities=names) if names else self

    @property
    def everywhere(self) -> Array:
        """The numbers of all brain voxels."""
        return np.arange(np.count_nonzero(self.brain))

    def voxels(self, mm: float) -> float:
        return round(mm / float(self.grid.spacing[0]), 4)

    def side(self, mm: float) -> int:
        """The odd number of voxels nearest to `mm`, and at least 3."""
        return max(2 * int(self.voxels(mm) / 2) + 1, 3)

    def volume(self, values: Array) -> Array:
        """Values (..., N) as volumes (..., X, Y, Z), 0 outside the brain."""
        volumes = np.zeros((*values.shape[:-1], *self.brain.shape), values.dtype)
        volumes[..., self.brain] = values
        return volumes

    def intensities(self) -> Array:
        return np.stack([image[self.brain] for image in self.images])

    def filtered(self, function: Filter, *arguments: Any) -> list[Array]:
        """For each channel the features (F, N) of `function(image, *arguments)`, in half precision.

        The function is a module's own, and the arguments are numbers, text or small arrays.
        """
        if "<" in function.__qualname__:
            raise ValueError("A filter is known by its name, so it cannot be local or a lambda.")
        return [self._filtered(function, arguments, index) for index in range(len(self.images))]

    @cached_property
    def to_template(self) -> Array:
        """The affine from voxel indices to the template's millimetres."""
        if self.source is None or self.cache is None:
            return self.grid.affine
        return np.asarray(locate_brain(self.source, self.cache).scan_to_template @ self.grid.affine)

    def coordinates(self) -> Array:
        """(3, N) in the template's millimetres. The midline is at x = 0, and left is below it."""
        matrix = self.to_template.astype(np.float32)
        return np.asarray(
            matrix[:3, :3] @ np.array(self.brain.nonzero(), np.float32) + matrix[:3, 3:]
        )

    def mirrored(self, sigma_mm: float = 0) -> list[Array]:
        """Each smoothed channel, read at the voxel's mirror image across the midline."""
        return self.filtered(mirror, self._reflection(), self.voxels(sigma_mm))

    def asymmetry(self, sigma_mm: float = 0) -> list[Array]:
        """Each smoothed channel less its mirror image."""
        return self.filtered(_asymmetry, self._reflection(), self.voxels(sigma_mm))

    def _reflection(self) -> Array:
        return np.linalg.solve(self.to_template, np.diag([-1, 1, 1, 1]) @ self.to_template)

    @cached_property
    def _digests(self) -> list[str]:
        parts = (np.packbits(self.brain), *self.images)
        return [hashlib.sha256(np.ascontiguousarray(part).data).hexdigest() for part in parts]

    def _filtered(self, function: Filter, arguments: tuple[Any, ...], channel: int) -> Array:
        def build() -> dict[str, Array]:
            result = function(np.asarray(self.images[channel], np.float32), *arguments)
            volumes = [result] if isinstance(result, np.ndarray) and result.ndim == 3 else result
            rows = [
                np.clip(volume[self.brain], -_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
                for volume in volumes
            ]
            return {"features": np.stack(rows)}

        if self.cache is None or not self.keep:
            return build()["features"]
        content = [self.brain.shape, self._digests[0], self._digests[1 + channel]]
        key = [_code_digest(function), function.__qualname__, arguments, content]
        return cached_arrays(self.cache, "features", key, build)["features"]


def mirror(image: Array, reflection: Array, sigma: float = 0) -> Array:
    from scipy.ndimage import affine_transform

    smooth = filters.gaussian(image, sigma)
    return np.asarray(affine_transform(smooth, reflection, order=1, mode="nearest"))


def _asymmetry(image: Array, reflection: Array, sigma: float) -> Array:
    smooth = filters.gaussian(image, sigma)
    return np.asarray(smooth - mirror(smooth, reflection))


@cache
def _code_digest(function: Filter) -> str:
    """So that an edited filter never meets its old results."""
    shared = [Path(__file__).with_name(name) for name in ("bank.py", "filters.py", "kernels.py")]
    files = (Path(inspect.getfile(function)), *shared)
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
