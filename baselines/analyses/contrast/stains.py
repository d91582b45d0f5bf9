"""Where a stain is positive."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from sklearn.cluster import KMeans

from ....datasets.images.volume import Array
from ....errors import InputError

_MOST_PIXELS_CLUSTERED = 50_000
# Eight neighbours within a section, and none between sections.
_IN_PLANE = np.pad(np.ones((3, 3, 1), bool), ((0, 0), (0, 0), (1, 1)))


def _darker_half(pictures: Sequence[Array], masks: Sequence[Array]) -> list[Array]:
    """2-means on colour within the masks. Sections are pooled, since some hold no stain."""
    colours = np.concatenate([each[mask] for each, mask in zip(pictures, masks, strict=True)])
    if len(colours) > _MOST_PIXELS_CLUSTERED:
        colours = np.random.default_rng(0).choice(colours, _MOST_PIXELS_CLUSTERED, replace=False)
    if not (len(colours) and np.ptp(colours, axis=0).any()):
        raise InputError("it has too few colours. If it is a mask, give it the role 'mask'.")
    centres = KMeans(2, n_init=3, random_state=0).fit(colours).cluster_centers_
    dark, light = centres[np.argsort(centres.sum(axis=1))]
    return [
        mask & ((picture - (dark + light) / 2) @ (light - dark) < 0)
        for picture, mask in zip(pictures, masks, strict=True)
    ]


def positive_stain(
    pictures: Sequence[Array], outlines: Sequence[Array | None], least_pixels: int
) -> list[Array]:
    """Without an outline, tissue is what is darker than the glass. Stain is darker still."""
    whole = [np.ones(picture.shape[:3], bool) for picture in pictures]
    if any(outline is None for outline in outlines):
        whole = _darker_half(pictures, whole)
    tissue = [found if own is None else own for found, own in zip(whole, outlines, strict=True)]
    positive = []
    for mask in _darker_half(pictures, tissue):
        parts = ndimage.label(mask, _IN_PLANE)[0]
        positive.append(mask & (np.bincount(parts.ravel()) >= least_pixels)[parts])
    return positive
