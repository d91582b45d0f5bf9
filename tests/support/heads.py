"""Synthetic heads made from the template, and images on disk."""

from functools import lru_cache

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import distance_transform_edt
from scipy.spatial.transform import Rotation

from lesionbench.datasets.images.image_files import ImageFile, Images
from lesionbench.datasets.images.template import load_template
from lesionbench.datasets.images.volume import Volume
from support.cohorts import save
from support.warps import world_points

# Fluid, grey matter, white matter.
CONTRASTS = {"t1": (20, 65, 100), "t2": (250, 130, 100), "flair": (20, 120, 100)}
_NECK_VOXELS = 30


def images_of(folder, **volumes):
    return Images(
        {
            name: ImageFile(save(folder / f"{name}.nii", volume.data, volume.affine))
            for name, volume in volumes.items()
        }
    )


def pose(degrees=(0, 0, 0), shift=(0, 0, 0), scales=(1, 1, 1)):
    rotation = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return from_matvec(rotation * scales, np.array(shift, float))


def moved(volume, motion):
    return Volume(volume.data, motion @ volume.affine)


def mean_error_mm(found, true):
    """How far apart two scan-to-template affines put the points of the brain."""
    template = load_template(2.0)
    points = world_points(template.t1.grid)[template.brain][::50]
    return np.linalg.norm(apply_affine(found @ np.linalg.inv(true), points) - points, axis=1).mean()


def cavity_at(points):
    """About 170 ml of the left hemisphere, open to the surface. `points` are the template's."""
    return np.linalg.norm((points - (-52, -15, 25)) / (34, 50, 36), axis=-1) < 1


@lru_cache
def synthetic_head(contrast="t1", skull=False, cavity=False):
    """The image at 2 mm in template space, its brain and its cavity."""
    template = load_template(2.0)
    grey, white, brain = (
        np.pad(part, [(0, 0), (0, 0), (_NECK_VOXELS, 0)])
        for part in (template.grey, template.white, template.brain)
    )
    affine = template.t1.affine @ pose(shift=(0, 0, -_NECK_VOXELS))
    points = world_points(Volume(brain, affine).grid)
    in_fluid, in_grey, in_white = CONTRASTS[contrast]
    image = in_fluid * (1 - grey - white) + in_grey * grey + in_white * white
    hole = cavity_at(points) & brain & cavity
    image = np.where(hole, in_fluid, image) * brain
    if skull:
        outside_mm = 2 * distance_transform_edt(~brain)
        neck = (np.hypot(points[..., 0], points[..., 1] + 10) < 62) & (points[..., 2] < -20)
        image[(outside_mm > 0) & (outside_mm <= 9)] = 12
        image[(outside_mm > 9) & (outside_mm <= 16)] = 170
        image[neck & (outside_mm > 6)] = 75
    image *= 1 + 0.001 * points[..., 1]
    real, imaginary = np.random.default_rng(0).normal(0, 3, (2, *image.shape))
    image = np.hypot(image + real, imaginary) * (brain | skull)
    return Volume(image.astype(np.float32), affine), brain, hole
