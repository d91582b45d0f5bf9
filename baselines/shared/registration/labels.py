"""Grey matter, white matter and lateral ventricles of the ICBM152 2009a symmetric template."""

from functools import cache

import numpy as np

from ....datasets.images.template import load_template
from ....datasets.images.volume import Array, Volume

GREY_MATTER, WHITE_MATTER, VENTRICLE = 1, 2, 3

# Points in the body and the posterior horn on each side, and a box around all, in template mm.
_SEEDS_MM = ((-10, -10, 23), (10, -10, 23), (-21, -75, 6), (21, -75, 6))
_BOX_MM = ((-48, -90, -36), (48, 42, 42))
# At this share of fluid, the lateral ventricles no longer touch the third or the cisterns.
_CORE_FLUID = 0.7
_EDGE_FLUID = 0.4


def _lateral_ventricles(fluid: Array, affine: Array) -> Array:
    """Flood the fluid map from its separate cores, and keep what the seeded cores reach."""
    from nibabel.affines import apply_affine
    from scipy.ndimage import label
    from skimage.segmentation import watershed

    def voxels(points_mm: tuple[tuple[int, int, int], ...]) -> Array:
        return np.asarray(apply_affine(np.linalg.inv(affine), points_mm).round().astype(int))

    first, last = np.sort(voxels(_BOX_MM), axis=0)
    box = tuple(map(slice, first, last + 1))
    cores, _ = label(fluid[box] > _CORE_FLUID)
    basins = watershed(-fluid[box], cores, mask=fluid[box] > _EDGE_FLUID)
    ventricles = np.zeros(fluid.shape, bool)
    ventricles[box] = np.isin(basins, cores[tuple((voxels(_SEEDS_MM) - first).T)])
    return ventricles


@cache
def template_labels() -> Volume:
    """Each 1 mm voxel's likeliest class: one of the three labels, or 0 for anything else."""
    template = load_template()
    fluid = np.where(template.brain, 1 - template.grey - template.white, 1)
    labels = np.where(template.grey > template.white, np.uint8(GREY_MATTER), np.uint8(WHITE_MATTER))
    labels[fluid > np.maximum(template.grey, template.white)] = 0
    labels[_lateral_ventricles(fluid, template.t1.affine)] = VENTRICLE
    labels.flags.writeable = False
    return Volume(labels, template.t1.affine)
