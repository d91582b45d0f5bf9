"""Affine registration by correlation, blind to masked voxels."""

import numpy as np

from ...datasets.images.volume import Array

_MOST_POINTS = 15_000
_STEPS = 10
_CONVERGED_VOXELS = 0.02


def refined(image: Array, target: Array, counted: Array, to_image: Array) -> Array:
    """Improve `to_image`, the 4×4 map from the target's voxels to the image's, over `counted`.

    Each Gauss–Newton step fits the image with a gain, an offset and a small affine motion of the
    target. With the gain and offset free, least squares maximises the correlation.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    voxels = np.argwhere(counted)
    voxels = voxels[:: len(voxels) // _MOST_POINTS + 1]
    at, points = tuple(voxels.T), np.column_stack([voxels, np.ones(len(voxels))])
    image, target = gaussian_filter(image, 1), gaussian_filter(target, 1)
    motions = [slope[at][:, None] * points for slope in np.gradient(target)]
    solver = np.linalg.pinv(np.column_stack([*motions, target[at], points[:, 3]]))
    for _ in range(_STEPS):
        *motion, gain, _ = solver @ map_coordinates(image, to_image[:3] @ points.T, order=1)
        if gain <= 0:
            break
        step = np.zeros((4, 4))
        step[:3] = np.reshape(motion, (3, 4)) / gain
        to_image = to_image @ np.linalg.inv(np.eye(4) + step)
        if np.abs(step @ points.T).max() < _CONVERGED_VOXELS:
            break
    return to_image
