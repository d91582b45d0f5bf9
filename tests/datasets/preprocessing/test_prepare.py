import numpy as np
import pytest
from nibabel.orientations import aff2axcodes

from lesionbench.datasets.images.image_files import ImageFile, Images
from lesionbench.datasets.images.resampling import crop, resample
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.preprocessing.prepare import Preprocessing, prepare
from lesionbench.errors import InputError
from support.heads import images_of, moved, pose, synthetic_head
from support.warps import dice

AFFINE = pose(scales=(2, 2, 2))
BALL = np.linalg.norm(np.indices((24,) * 3) - 11.5, axis=0) < 11
LESION = (slice(8, 12), slice(10, 14), slice(13, 17))
PHANTOM = np.random.default_rng(0).normal(100, 5, BALL.shape).astype(np.float32) * BALL
PHANTOM[LESION] += 60


@pytest.fixture
def prepared(tmp_path, session_cache):
    def call(preprocessing=None, **volumes):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        return prepare(
            images_of(folder, **volumes), preprocessing or Preprocessing(2.0), session_cache
        )

    return call


def test_a_phantom_needs_no_template(tmp_path):
    result = prepare(images_of(tmp_path, t1=Volume(PHANTOM, AFFINE)), Preprocessing(2.0), tmp_path)
    assert result.channels.dtype == np.float32
    assert np.array_equal(result.brain, BALL)
    assert not result.channels[0][~BALL].any()
    assert np.median(result.channels[0][BALL]) == pytest.approx(0, abs=0.05)
    assert result.channels[0][LESION].mean() == pytest.approx(3, abs=0.1)
    assert not (tmp_path / "head-model").exists()


@pytest.mark.parametrize(
    "stored",
    [
        PHANTOM * 1e-6,
        (PHANTOM - 101) / 7,
        np.where(BALL, PHANTOM, np.nan),
        np.where(BALL, PHANTOM, -np.inf),
        PHANTOM + np.random.default_rng(1).normal(0, 1e-4, BALL.shape) * (BALL[::-1] | BALL.any(0)),
    ],
    ids=["tiny", "z-scored", "nan", "infinite", "ripples"],
)
def test_how_intensities_are_stored_does_not_matter(prepared, stored):
    result = prepared(t1=Volume(stored.astype(np.float32), AFFINE))
    assert np.array_equal(result.brain, BALL)
    expected = prepared(t1=Volume(PHANTOM, AFFINE)).channels
    np.testing.assert_allclose(result.channels, expected, atol=0.01)


def test_z_scores_on_a_background_of_zero_keep_their_dark_half(prepared):
    image, brain, _ = synthetic_head()
    scores = (image.data - image.data[brain].mean()) / image.data[brain].std() * brain
    result, plain = prepared(t1=Volume(scores, image.affine)), prepared(t1=image)
    assert dice(result.brain, plain.brain) > 0.999
    assert np.corrcoef(result.channels.ravel(), plain.channels.ravel())[0, 1] > 0.99


def test_a_nan_inside_the_brain_is_no_lesion(prepared):
    holed = PHANTOM.copy()
    holed[15, 15, 8] = np.nan
    result = prepared(t1=Volume(holed, AFFINE))
    assert np.isfinite(result.channels).all()
    assert result.brain[15, 15, 8]
    assert abs(result.channels[0, 15, 15, 8]) < 0.5


def test_modalities_in_different_axis_orders_meet_on_one_grid(prepared):
    oblique = pose((10, 0, 5), (90, 0, 0), (-2, 2, 2))
    swap = np.array([[0, 0, 1, 0], [0, -1, 0, 23], [1, 0, 0, 0], [0, 0, 0, 1]])
    result = prepared(
        Preprocessing(1.5),
        flair=Volume(PHANTOM, oblique),
        t1=Volume(PHANTOM[:, ::-1].T, oblique @ swap),
    )
    assert result.modalities == ("flair", "t1")
    assert aff2axcodes(result.grid.affine) == ("R", "A", "S")
    np.testing.assert_allclose(result.channels[0], result.channels[1], atol=1e-3)
    back = resample(Volume(result.channels[0], result.grid.affine), Volume(BALL, oblique).grid)
    assert dice(back.data > 1.5, PHANTOM > 130) > 0.9


def test_the_cache_follows_content_recipe_and_channel_order(prepared):
    one, other = Volume(PHANTOM, AFFINE), Volume(PHANTOM[::-1], AFFINE)
    first = prepared(t1=one, t2=other)
    assert prepared(t1=one, t2=other).channels.filename == first.channels.filename
    assert np.array_equal(prepared(t2=other, t1=one).channels, first.channels[::-1])
    assert not np.array_equal(prepared(t1=one, t2=one).channels, first.channels)
    assert prepared(Preprocessing(4.0), t1=one, t2=other).grid.shape == (12, 12, 12)


def test_template_space_undoes_the_pose(prepared):
    image = moved(synthetic_head()[0], pose((-15, 5, 10), (40, 90, -60), (0.9, 0.85, 0.9)))
    result = prepared(Preprocessing(3.0, "template"), t1=image)
    upright = prepared(Preprocessing(3.0, "template"), t1=synthetic_head()[0])
    assert result.grid.shape == upright.grid.shape
    assert dice(result.brain, upright.brain) > 0.98
    assert dice(result.brain, result.brain[::-1]) > 0.98
    back = resample(Volume(result.brain, result.grid.affine), image.grid, labels=True)
    assert dice(back.data, image.data > 0) > 0.96


def test_n4_removes_shading_and_keeps_a_lesion(prepared):
    image, brain, cavity = synthetic_head("flair", cavity=True)
    image = Volume(np.where(cavity, 190, image.data), image.affine)
    shading = np.exp(np.linspace(-0.3, 0.3, brain.shape[2], dtype=np.float32) * 2)
    shaded = Volume(image.data * shading, image.affine)

    def error(preprocessing):
        return np.abs(
            prepared(preprocessing, t2=shaded).channels - prepared(preprocessing, t2=image).channels
        )

    corrected = Preprocessing(3.0, bias_correction=True)
    assert error(corrected).mean() < 0.3 * error(Preprocessing(3.0)).mean()
    result = prepared(corrected, t2=shaded)
    inside = resample(Volume(cavity, image.affine), result.grid).data > 0.99
    assert np.median(result.channels[0][inside]) > 2.5


@pytest.mark.parametrize("bias_correction", [False, True])
def test_a_single_slice_is_prepared_in_its_own_space(prepared, bias_correction):
    result = prepared(
        Preprocessing(2.0, "native", bias_correction), t1=Volume(PHANTOM[..., 14:15], AFFINE)
    )
    assert result.brain.sum() == BALL[..., 14].sum()
    assert (result.channels > 1.5).sum() == 16


def test_a_single_slice_with_skull_is_refused(prepared):
    one_slice = crop(synthetic_head(skull=True)[0], (slice(0, None), slice(0, None), slice(75, 76)))
    with pytest.raises(InputError, match=r"t1\.nii.*spans only 2 mm"):
        prepared(t1=one_slice)


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_blank_image_is_refused_by_name(prepared, value):
    blank = Volume(np.full(BALL.shape, value, np.float32), AFFINE)
    with pytest.raises(InputError, match=r"flair\.nii.*blank"):
        prepared(t1=Volume(PHANTOM, AFFINE), flair=blank)


def test_a_modality_that_lies_elsewhere_is_refused(prepared):
    scan = Volume(PHANTOM, AFFINE)
    with pytest.raises(InputError, match=r"flair\.nii.*only 0% of the brain"):
        prepared(t1=scan, flair=moved(scan, pose(shift=(0, 200, 0))))


@pytest.mark.parametrize(
    "wrong", [{"space": "mni"}, {"spacing_mm": 0}, {"spacing_mm": float("nan")}]
)
def test_a_wrong_recipe_is_refused(wrong):
    with pytest.raises(InputError, match="spac"):
        Preprocessing(**wrong)


def test_a_real_scan_stretched_slice_by_slice_comes_out_level(real_data, session_cache):
    folder = real_data / "ms-three-studies" / "tb3"
    images = Images({name: ImageFile(folder / f"{name}.nii.gz") for name in ("t1", "flair")})
    result = prepare(images, Preprocessing(2.0), session_cache)
    for modality, channel in zip(result.modalities, result.channels, strict=True):
        stored = resample(images[modality], result.grid).data
        assert unevenness(channel + 5, result.brain) < 0.4 * unevenness(stored, result.brain)


def unevenness(image, brain):
    areas = brain.sum((0, 1))
    full = np.flatnonzero(areas > 0.6 * areas.max())
    levels = [np.median(image[..., z][brain[..., z]]) for z in full]
    return np.std(levels) / np.mean(levels)
