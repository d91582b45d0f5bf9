import numpy as np
import pytest

from lesionbench.datasets.images.image_files import ImageFile, Images
from lesionbench.datasets.images.resampling import crop, resample
from lesionbench.datasets.images.volume import Grid, Volume
from lesionbench.datasets.images.volume_io import read_mask
from lesionbench.datasets.preprocessing.anatomy import locate_brain
from support.heads import cavity_at, images_of, mean_error_mm, moved, pose, synthetic_head
from support.warps import dice, world_points

FAR_AND_TILTED = pose((24, -8, 12), (310, -250, 140), (0.86, 0.93, 0.89))


@pytest.mark.parametrize(
    ("contrast", "skull"), [("t1", False), ("t1", True), ("t2", False), ("flair", True)]
)
def test_a_head_with_a_cavity_is_found_wherever_it_lies(tmp_path, session_cache, contrast, skull):
    image, brain, cavity = synthetic_head(contrast, skull, cavity=True)
    images = images_of(tmp_path, **{contrast: moved(image, FAR_AND_TILTED)})
    anatomy = locate_brain(images, session_cache)
    assert mean_error_mm(anatomy.scan_to_template, np.linalg.inv(FAR_AND_TILTED)) < 1.5
    assert dice(anatomy.brain.data, brain) > 0.95
    assert anatomy.brain.data[brain].mean() > 0.995
    assert anatomy.brain.data[cavity].mean() > 0.99


def test_a_cavity_that_skull_stripping_cut_out_is_put_back(tmp_path, session_cache):
    image, brain, cavity = synthetic_head(cavity=True)
    images = images_of(tmp_path, t1=Volume(image.data * ~cavity, image.affine))
    mask = locate_brain(images, session_cache).brain.data
    assert mask[cavity].mean() > 0.97
    assert dice(mask, brain) > 0.96


def test_a_brain_in_noise_is_not_taken_with_its_background(tmp_path, session_cache):
    image, brain, cavity = synthetic_head(cavity=True)
    noise = np.random.default_rng(1).rayleigh(3, brain.shape).astype(np.float32)
    images = images_of(tmp_path, t1=Volume(np.where(brain, image.data, noise), image.affine))
    mask = locate_brain(images, session_cache).brain.data
    assert dice(mask, brain) > 0.96
    assert mask[cavity].mean() > 0.97


def test_a_slab_with_blanked_air_still_loses_its_skull(tmp_path, session_cache):
    image, brain, _ = synthetic_head(skull=True)
    box = (slice(0, None), slice(0, None), slice(62, 97))
    slab = crop(Volume(image.data * (image.data > 10), image.affine), box)
    mask = locate_brain(images_of(tmp_path, t1=slab), session_cache).brain.data
    assert dice(mask, brain[box]) > 0.95


def test_thick_slices_between_blank_ones(tmp_path, session_cache):
    image, brain, _ = synthetic_head(skull=True)
    grid = Grid((100, 120, 22), pose((15, 0, 4), (-92, -135, -95), (2, 2, 7.5)))
    scan = resample(image, grid)
    scan.data[:, :, :2], scan.data[:, :, -1] = 0, scan.data.max()
    anatomy = locate_brain(images_of(tmp_path, t1=scan), session_cache)
    assert mean_error_mm(anatomy.scan_to_template, np.eye(4)) < 1.5
    assert dice(anatomy.brain.data, resample(Volume(brain, image.affine), grid).data > 0.5) > 0.95


def test_a_stripped_brain_is_registered_only_on_request_and_alike_each_time(tmp_path):
    images = images_of(tmp_path, flair=synthetic_head("flair")[0], t1=synthetic_head()[0])
    anatomy = locate_brain(images, tmp_path / "first")
    assert anatomy.modality == "t1"
    assert anatomy.brain.data[synthetic_head()[1]].all()
    assert not (tmp_path / "first" / "affines").exists()
    again = locate_brain(images, tmp_path / "second")
    assert np.array_equal(anatomy.scan_to_template, again.scan_to_template)


@pytest.mark.parametrize(
    ("case", "modality"),
    [
        ("ms-three-studies/tb2", "t1"),
        ("ms-three-studies/tb3", "flair"),
        ("stroke-isles22/case2", "adc"),
        ("glioma-brats2015/pat1", "flair"),
    ],
)
def test_real_lesions_lie_inside_a_brain_of_likely_size(real_data, session_cache, case, modality):
    images = Images({modality: ImageFile(real_data / case / f"{modality}.nii.gz")})
    brain = locate_brain(images, session_cache).brain
    lesion = read_mask(real_data / case / "mask.nii.gz")
    assert resample(brain, lesion.grid, labels=True).data[lesion.data > 0].mean() > 0.995
    assert 1100 < brain.data.sum() * brain.grid.voxel_ml < 1900
    if modality == "adc":
        assert dice(brain.data, images["adc"].data > 1e-5) > 0.97


def test_a_real_head_keeps_a_cavity_and_ignores_its_header(real_data, tmp_path, session_cache):
    images = Images({"t1": ImageFile(real_data / "ms-three-studies/tb5/t1.nii.gz")})
    intact, scan = locate_brain(images, session_cache), images["t1"]
    cavity = cavity_at(world_points(moved(scan, intact.scan_to_template).grid)) & intact.brain.data
    fluid = np.percentile(scan.data[intact.brain.data], 5)
    damaged = Volume(np.where(cavity, np.minimum(fluid, scan.data), scan.data), scan.affine)
    motion = pose((30, 5, -10), (200, 300, -150))
    anatomy = locate_brain(images_of(tmp_path, t1=moved(damaged, motion)), session_cache)
    assert mean_error_mm(anatomy.scan_to_template @ motion, intact.scan_to_template) < 2.5
    assert anatomy.brain.data[cavity].mean() > 0.95
