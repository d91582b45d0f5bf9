from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.orientations import aff2axcodes, apply_orientation, inv_ornt_aff

from lesionbench.datasets.images.resampling import bounding_box, crop, isotropic_grid, resample
from lesionbench.datasets.images.volume import Grid, Volume
from support.heads import pose
from support.warps import world_points

OBLIQUE = pose((12, -7, 20), (100, -40, 7), (0.9, 0.9, 6.5))
NOISE = np.random.default_rng(0).random((9, 12, 5), dtype=np.float32)


@given(
    st.sampled_from(list(permutations(range(3)))),
    st.tuples(*[st.sampled_from([1, -1])] * 3),
    st.sampled_from("CF"),
)
def test_another_axis_order_is_copied_exactly(axes, flips, memory_order):
    orientation = np.column_stack([axes, flips])
    stored_affine = (OBLIQUE @ inv_ornt_aff(orientation, NOISE.shape)).astype(np.float32)
    stored = np.asarray(apply_orientation(NOISE, orientation), order=memory_order)
    result = resample(Volume(stored, stored_affine), Grid(NOISE.shape, OBLIQUE))
    assert np.array_equal(result.data, NOISE)
    assert not np.shares_memory(result.data, stored)


@pytest.mark.parametrize("degrees", [(0, 0, 0), (0, 0, 90), (10, 20, 30)])
@pytest.mark.parametrize("spacing", [0.7, 2.0, 3.0])
def test_a_ramp_keeps_its_value_in_world_space(degrees, spacing):
    source = Grid((60, 60, 60), pose(shift=(-30, -30, -30)))
    target = Grid((5, 6, 7), pose(degrees, (1.3, -2, 0.4), (spacing, -spacing, spacing)))
    slope = np.array([1.0, -2.0, 0.5])
    result = resample(Volume(world_points(source) @ slope, source.affine), target)
    assert result.data.dtype == np.float32
    np.testing.assert_allclose(result.data, world_points(target) @ slope, atol=1e-3)


@pytest.mark.parametrize("degrees", [0, 3])
def test_shrinking_averages_stripes_that_sampling_would_alias(degrees):
    stripes = Volume((np.indices((64, 64, 64))[0] % 2).astype(np.uint8), np.eye(4))
    coarse = Grid((8, 8, 8), pose((0, 0, degrees), (16, 16, 16), (4, 4, 4)))
    np.testing.assert_allclose(resample(stripes, coarse).data, 0.5, atol=0.01)


@pytest.mark.parametrize("degrees", [0, 8])
def test_thick_edge_slices_keep_their_brightness_and_thickness(degrees):
    slab = Volume(np.ones((40, 40, 3), np.float32), pose(scales=(1, 1, 8)))
    fine = Grid((10, 10, 60), pose((degrees, 0, 0), (15, 15, -20.25)))
    result = resample(slab, fine).data
    heights = world_points(fine)[..., 2]
    np.testing.assert_allclose(result, (heights > -4) & (heights < 20), atol=1e-6)


@given(st.floats(0.8, 7), st.integers(1, 6))
def test_every_voxel_comes_back_from_the_isotropic_grid(spacing, slices):
    scan = Volume(np.ones((11, 14, slices), bool), OBLIQUE @ np.diag([-1, 1, 1, 1]))
    grid = isotropic_grid(scan.grid, spacing)
    assert aff2axcodes(grid.affine) == ("R", "A", "S")
    np.testing.assert_allclose(grid.spacing, spacing)
    there = resample(scan, grid, labels=True)
    assert there.data.all()
    assert resample(there, scan.grid, labels=True).data.all()


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int32])
@pytest.mark.parametrize("degrees", [0, 25])
def test_labels_keep_their_type_and_values(dtype, degrees):
    labels = np.where(NOISE > 0.5, 7, 0).astype(dtype)
    grid = Grid((20, 20, 9), pose((0, 0, degrees), scales=(0.6, 0.6, 0.6)))
    result = resample(Volume(labels, np.eye(4)), grid, labels=True).data
    assert result.dtype == dtype
    assert set(result.ravel()) == set(labels.ravel())


def test_a_cropped_volume_stays_in_place():
    mask = np.zeros(NOISE.shape, bool)
    mask[3:5, 0:2, 4] = True
    box = bounding_box(mask, margin=1)
    assert box == (slice(2, 6), slice(0, 3), slice(3, 5))
    whole = Volume(NOISE * mask, OBLIQUE)
    assert np.array_equal(resample(crop(whole, box), whole.grid).data, whole.data)
