from types import SimpleNamespace

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from lesionbench.baselines.shared.registration import registration
from lesionbench.baselines.shared.registration.labels import VENTRICLE, template_labels
from lesionbench.baselines.shared.registration.pyramid import scaled_brain
from lesionbench.baselines.shared.registration.registration import (
    Registration,
    parcellate,
    register,
)
from lesionbench.datasets.images.image_files import ImageFile, Images
from lesionbench.datasets.images.template import load_template
from lesionbench.datasets.images.volume import Grid, Volume
from lesionbench.datasets.images.volume_io import read_image
from lesionbench.errors import InputError
from support.cohorts import save, write_cohort
from support.warps import dice, known_warp, read_at, world_points

TILT = from_matvec(Rotation.from_euler("xz", (8, -6), degrees=True).as_matrix(), (4, -9, 6))
WHOLE = Grid((66, 80, 68), from_matvec(np.diag([-2.5, 2.5, 2.5]), (82, -112, -78)))
SLAB = Grid((82, 100, 14), from_matvec(np.diag([2.0, 2.0, 7.0]), (-82, -112, -32)))


def warped_case(folder, grid, modality="t1", lesion=False):
    """The template after a known warp and a tilt, with its true labels."""
    template = load_template()
    truth = known_warp(apply_affine(TILT, world_points(grid)), seed=0, centre=(0, -15, 15))
    image = read_at(template.t1, truth)
    brain = read_at(Volume(template.brain, template.t1.affine), truth, order=0)
    cavity = lesion & (np.linalg.norm(truth - (30, -8, 24), axis=-1) < 16)
    image[cavity] = 0.25
    if modality == "t2":
        image = 1.2 - image
    image = (image + np.random.default_rng(0).normal(0, 0.01, grid.shape)) * brain
    path = save(folder / f"{modality}.nii", (500 * image).astype(np.float32), grid.affine)
    return SimpleNamespace(
        images=Images({modality: ImageFile(path)}),
        grid=grid,
        labels=read_at(template_labels(), truth, order=0),
        cavity=cavity,
    )


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return warped_case(tmp_path_factory.mktemp("case"), WHOLE, lesion=True)


def assert_beats_affine(case, cache, profile="quick"):
    scores = {}
    for mode in ("affine", "lddmm"):
        found = parcellate(case.images, case.grid, mode=mode, profile=profile, cache=cache)
        assert (found.dtype, found.shape) == (np.uint8, case.grid.shape)
        scores[mode] = np.array([dice(found == k, case.labels == k) for k in (1, 2, 3)])
    assert (scores["lddmm"] > scores["affine"] + 0.1).all()
    assert (scores["lddmm"] > 0.75).all()
    assert register(case.images, profile=profile, cache=cache).least_jacobian() > 0


def test_beats_affine_on_a_known_warp_with_a_dark_lesion(case, session_cache):
    assert_beats_affine(case, session_cache)


@pytest.mark.slow
@pytest.mark.parametrize(("grid", "modality"), [(SLAB, "t1"), (WHOLE, "t2")], ids=["slab", "t2"])
def test_beats_affine_on_a_thick_partial_scan_and_without_a_t1(
    grid, modality, tmp_path, session_cache
):
    assert_beats_affine(warped_case(tmp_path, grid, modality), session_cache)


@pytest.mark.slow
def test_the_paper_profile_beats_affine(case, session_cache):
    assert_beats_affine(case, session_cache, profile="paper")


def test_masking_a_lesion_puts_the_right_tissue_under_it(case, session_cache):
    def agreement(weight):
        found = register(case.images, cache=session_cache, weight=weight)
        labels = found.carry(template_labels(), case.grid, labels=True).data
        return np.mean(labels[case.cavity] == case.labels[case.cavity])

    plain, masked = agreement(None), agreement(Volume(~case.cavity, case.grid.affine))
    assert masked > plain + 0.05


def test_a_second_grid_shares_the_registration(case, session_cache, monkeypatch):
    whole = parcellate(case.images, case.grid, cache=session_cache)
    monkeypatch.setattr(registration, "solve", pytest.fail)
    mirror = from_matvec(np.diag([-1, 1, 1]), (case.grid.shape[0] - 1, 0, 0))
    mirrored = Grid(case.grid.shape, case.grid.affine @ mirror)
    assert np.mean(parcellate(case.images, mirrored, cache=session_cache)[::-1] != whole) < 1e-4


def test_carrying_applies_the_affine_and_then_the_displacement(monkeypatch):
    monkeypatch.setattr(registration, "_VOXELS_AT_ONCE", 10_000)
    shift = np.array([3, -5, 2], np.float32)
    moved = Registration(TILT, np.tile(shift.reshape(3, 1, 1, 1), (1, 2, 2, 2)))
    points = apply_affine(TILT, world_points(SLAB)) + shift
    t1 = load_template().t1
    np.testing.assert_allclose(moved.carry(t1, SLAB).data, read_at(t1, points), atol=1e-3)
    labels = moved.carry(template_labels(), SLAB, labels=True).data
    assert np.mean(labels != read_at(template_labels(), points, order=0)) < 1e-4


def test_a_tiny_phantom_gets_labels(tmp_path, session_cache):
    write_cohort(tmp_path, studies=("a",), per_study=1, modalities=("flair",))
    images = Images({"flair": ImageFile(tmp_path / "a0" / "flair.nii.gz")})
    labels = parcellate(images, images["flair"].grid, cache=session_cache)
    assert labels.shape == (24, 24, 24)
    assert 0 < labels.max() <= VENTRICLE


def test_scaling_ignores_gain_and_offset():
    image = np.random.default_rng(0).random((8, 8, 8))
    brain = image > 0.2
    scaled = scaled_brain(image, brain)
    np.testing.assert_allclose(scaled_brain(300 * image - 70, brain), scaled, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "ldmm"}, "Did you mean 'lddmm'"),
        ({"profile": "quik"}, "Did you mean 'quick'"),
        ({"weight": Volume(np.full((2, 2, 2), np.nan), np.eye(4))}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        register(Images({}), cache=tmp_path, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tb1", "tb2", "tb3", "tb4", "tb5"])
def test_beats_affine_on_traced_ventricles(name, real_data, session_cache):
    folder = real_data / "ms-three-studies" / name
    images = Images({"t1": ImageFile(folder / "t1.nii.gz")})
    traced = read_image(folder / "ventricles.nii.gz")
    affine, lddmm = (
        dice(
            parcellate(images, traced.grid, mode=mode, cache=session_cache) == VENTRICLE,
            traced.data > 0,
        )
        for mode in ("affine", "lddmm")
    )
    assert lddmm > affine + 0.1
    assert register(images, cache=session_cache).least_jacobian() > 0
