"""Where the brain is in a scan, and how it lies against the template."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...storage.cache import cached_arrays
from ..images.image_files import Images
from ..images.resampling import resample
from ..images.volume import Array, Volume
from .background import Signal, remove_background

if TYPE_CHECKING:
    from .head import Head

# Part of every cache key: raise it whenever a result of this package changes.
VERSION = 6
_PREFERRED_MODALITIES = ("t1", "t1c", "flair", "t2", "dwi", "adc")
# Anything smaller is a phantom or a cut-out, which the template cannot outline.
_SMALLEST_HEAD_ML = 300


@dataclass(frozen=True, eq=False)
class Anatomy:
    """The brain of one case, as seen in `modality`. Each part is computed when first read."""

    modality: str
    _images: Images = field(repr=False)
    _cache: Path = field(repr=False)

    @cached_property
    def brain(self) -> Volume:
        """A boolean mask on the modality's own grid, with ventricles and cavities inside it."""
        stored = cached_arrays(self._cache, "brain-masks", self._key, self._mask_brain)
        shape = tuple(stored["shape"])
        mask = np.unpackbits(stored["bits"], count=int(np.prod(shape))).view(bool)
        return Volume(mask.reshape(shape), np.array(stored["affine"]))

    @cached_property
    def scan_to_template(self) -> Array:
        """The 4×4 affine from the scan's world millimetres to the template's."""
        return np.array(cached_arrays(self._cache, "affines", self._key, self._register)["affine"])

    @cached_property
    def signal(self) -> Signal:
        """The modality with its background at 0, whatever offset it was stored with."""
        return read_signal(self._images, self.modality)

    @cached_property
    def _key(self) -> list[object]:
        return [VERSION, self._images.digests()[self.modality]]

    @cached_property
    def _head(self) -> "Head":
        from .head import find_head

        return find_head(self.signal)

    def _register(self) -> dict[str, Array]:
        from .registration import register_affine

        head = self._head
        with naming(self._images, self.modality):
            return {"affine": register_affine(head, self._cache)}

    def _mask_brain(self) -> dict[str, Array]:
        from .brain_mask import has_bay, stripped_brain, template_brain

        head, grid = self._head, self.signal.image.grid
        whole = head.volume_ml >= _SMALLEST_HEAD_ML
        if head.stripped:
            mask = stripped_brain(self.signal)
            if whole and has_bay(Volume(mask, grid.affine)):
                mask |= template_brain(head, self.scan_to_template, grid, self._cache)
        elif not whole and not head.has_skull:
            mask = resample(Volume(head.outline, head.image.affine), grid, labels=True).data
        else:
            mask = template_brain(head, self.scan_to_template, grid, self._cache)
        return {"bits": np.packbits(mask), "shape": np.array(mask.shape), "affine": grid.affine}


def locate_brain(images: Images, cache: Path) -> Anatomy:
    """The anatomy of a case, from the modality that shows it best: T1 if there is one."""
    if not images:
        raise InputError("The case has no images. Give at least one modality.")
    known = [name for name in _PREFERRED_MODALITIES if name in images]
    return Anatomy(known[0] if known else min(images), images, cache)


def read_signal(images: Images, modality: str) -> Signal:
    volume = images[modality]
    with naming(images, modality):
        return remove_background(volume)


@contextmanager
def naming(images: Images, modality: str) -> Iterator[None]:
    """Put the image's name before an error that calls it "it"."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot prepare {images.path(modality)}: {error}") from None
