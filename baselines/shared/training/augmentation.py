"""Random changes to a training patch, of the kinds in which studies differ."""

import numpy as np

from ....datasets.images.volume import Array


def mirror(patch: Array, classes: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """Swap left and right half of the time."""
    return (patch[:, ::-1], classes[::-1]) if random.random() < 0.5 else (patch, classes)


def vary_images(images: Array, random: np.random.Generator) -> None:
    """Change the contrast, brightness, noise and slice thickness of (C, X, Y, Z) in place."""
    inside = images != 0
    if images.shape[-1] > 8 and random.random() < 0.25:
        images[:] = images @ _thick_slices(images.shape[-1], random.uniform(1.5, 4))
    for image in images:
        image *= random.lognormal(0, 0.2)
        image += random.normal(0, 0.2)
        if random.random() < 0.3:
            image += random.uniform(0, 0.4) * random.standard_normal(image.shape, np.float32)
    images *= inside


def _thick_slices(length: int, thickness: float) -> Array:
    """A matrix that blurs along the last axis, as thick slices do once they are interpolated."""
    distance = np.abs(np.arange(length)[:, None] - np.arange(length))
    weights = np.maximum(1 - distance / thickness, 0).astype(np.float32)
    return np.asarray(weights / weights.sum(axis=0))


def warp_in_plane(
    patch: Array, classes: Array, images: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Shift by up to 10%, zoom by up to 20% and turn by up to 20°, every slice alike."""
    from scipy import ndimage

    angle = np.radians(random.uniform(-20, 20))
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    matrix = turn * random.uniform(0.8, 1.2)
    sides = np.array(classes.shape[:2])
    centre = (sides - 1) / 2
    offset = centre - matrix @ centre + sides * random.uniform(-0.1, 0.1, 2)

    def warp(volume: Array, order: int) -> Array:
        slices = np.moveaxis(volume, -1, 0)
        moved = [ndimage.affine_transform(each, matrix, offset, order=order) for each in slices]
        return np.stack(moved, axis=-1)

    # Channels after the images hold labels, which must not be blended.
    channels = [warp(channel, int(index < images)) for index, channel in enumerate(patch)]
    return np.stack(channels), warp(classes, 0)
