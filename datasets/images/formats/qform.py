"""Telling when a NIfTI header gives two geometries that differ, of which tools believe either."""

import numpy as np

from ..volume import Array

# Near a half turn, a float32 quaternion is off by over a thousandth of a radian.
_ROUNDING_RADIANS = 3e-3
_ROUNDING_OF_SPACING = 2e-3
_ROUNDING_VOXELS = 0.05


def _sizes(spacing: Array) -> str:
    return "×".join(f"{size:.4g}" for size in spacing) + " mm"


def _differ(spacing: Array, other: Array, shear: float) -> bool:
    return bool((np.abs(other / spacing - 1) > _ROUNDING_OF_SPACING + shear**2).any())


def _axes(affine: Array, dimensions: int) -> tuple[Array, Array, float]:
    """Each axis's spacing and direction, and how far the axes are from right angles."""
    spacing = np.linalg.norm(affine[:3, :dimensions], axis=0)
    directions = affine[:3, :dimensions] / spacing
    return spacing, directions, float(np.abs(directions.T @ directions - np.eye(dimensions)).max())


def qform_conflict(sform: Array, qform: Array, dimensions: int) -> tuple[str, ...]:
    """A remark, unless the qform is the sform as nearly as a qform can be: it holds no shear."""
    spacing, directions, shear = _axes(sform, dimensions)
    other_spacing, other_directions, _ = _axes(qform, dimensions)
    turns = np.linalg.norm(directions - other_directions, axis=0)
    if _differ(spacing, other_spacing, shear):
        how = f"a spacing of {_sizes(other_spacing)} against {_sizes(spacing)}"
    elif turns.max() > _ROUNDING_RADIANS + 2 * shear:
        how = "one is mirrored or turned against the other"
    elif np.linalg.norm(sform[:3, 3] - qform[:3, 3]) > _ROUNDING_VOXELS * spacing.min():
        how = "one is moved against the other"
    else:
        return ()
    return (
        f"has a qform and an sform that disagree ({how}); the sform is used here, while ITK may "
        "use the qform, so if the qform is right, save the file again after nibabel's "
        "`image.set_sform(image.get_qform())`.",
    )


def pixdim_conflict(sform: Array, pixdim: Array, dimensions: int) -> tuple[str, ...]:
    """A remark if a header without a qform states another spacing than its sform has."""
    spacing, _, shear = _axes(sform, dimensions)
    stated = pixdim[:dimensions]
    if not stated.all() or not _differ(spacing, stated, shear):
        return ()
    return (
        f"has a pixdim and an sform that disagree (a spacing of {_sizes(stated)} against "
        f"{_sizes(spacing)}); the sform is used here, so if pixdim is right, save the file again "
        "with that spacing in its affine.",
    )
