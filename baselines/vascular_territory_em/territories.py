"""A stand-in for an atlas of arterial territories: six sectors of the template."""

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.template_space import Atlas

# Points well inside each artery's territory on the right, in template millimetres.
_LANDMARKS_MM = (
    # Anterior: the medial wall, from the gyrus rectus over to the precuneus.
    ((6, 40, -16), (8, 56, 12), (6, 28, 20), (10, 34, 46), (8, 0, 40), (10, 0, 64), (8, -30, 44),
     (10, -34, 68), (8, -58, 54)),
    # Middle: the lateral convexity, the insula, the temporal pole and the striatum.
    ((38, 44, -4), (40, 30, 28), (42, 0, 44), (42, -30, 48), (42, -58, 42), (46, -68, 12),
     (54, -42, 4), (52, -14, -12), (36, 10, -30), (22, 6, 2), (34, -18, 20)),
    # Posterior: the medial occipital and temporal lobes, the thalamus and the posterior fossa.
    ((14, -90, 4), (10, -76, 26), (12, -50, 8), (28, -66, -12), (26, -30, -16), (10, -20, 4),
     (6, -26, -32), (32, -62, -40)),
)  # fmt: skip


def stand_in_territories(atlas: Atlas) -> Array:
    """Each voxel's nearest landmark: anterior 1 and 2, middle 3 and 4, posterior 5 and 6.

    Odd numbers are on the left.
    """
    from scipy.spatial import KDTree

    x, y, z = atlas.positions_mm()
    arteries = np.repeat(np.arange(3), [len(points) for points in _LANDMARKS_MM])
    nearest = KDTree(np.vstack(_LANDMARKS_MM)).query(np.stack([abs(x), y, z], axis=-1))[1]
    return np.asarray(2 * arteries[nearest] + 1 + (x > 0), np.int32)
