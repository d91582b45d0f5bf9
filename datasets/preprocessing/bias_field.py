"""N4 correction of the slow shading that a scanner's coils leave in an image."""

import numpy as np

from ..images.resampling import isotropic_grid, resample
from ..images.volume import Array, Volume
from .intensity import tissue_level

_SPACING_MM = 6.0
# Three levels end with knots about 4 cm apart. A finer field starts to flatten large lesions.
_ITERATIONS = (15, 10, 5)
_FEWEST_VOXELS = 4
# Fluid and lesions beyond these multiples of the tissue level do not shape the field.
_TISSUE_RANGE = (0.5, 1.5)


def correct_bias(image: Volume, brain: Array) -> Array:
    """The image divided by the field that N4 finds inside `brain`. Its darkness must be at 0."""
    import SimpleITK as sitk  # noqa: N813

    # Only the spacing matters, and grids that are not oblique resample faster.
    image = Volume(image.data, np.diag([*image.grid.spacing, 1]))
    coarse = isotropic_grid(image.grid, _SPACING_MM)
    small = resample(image, coarse).data
    tissue = resample(Volume(brain, image.affine), coarse).data > 0.99
    darkest, brightest = np.multiply(_TISSUE_RANGE, tissue_level(small[tissue]))
    tissue &= (small > darkest) & (small < brightest)
    if min(coarse.shape) < _FEWEST_VOXELS or not tissue.any() or np.ptp(small[tissue]) == 0:
        return image.data
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations(_ITERATIONS)
    # Its sums depend on how the work is split, and results must not depend on the machine.
    n4.SetNumberOfThreads(1)
    n4.SetNumberOfWorkUnits(1)
    shaded = sitk.GetImageFromArray(small)
    n4.Execute(shaded, sitk.GetImageFromArray(tissue.astype(np.uint8)))
    log_field = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(shaded))
    log_field -= log_field[tissue].mean()
    return np.asarray(
        image.data / np.exp(resample(Volume(log_field, coarse.affine), image.grid).data)
    )
