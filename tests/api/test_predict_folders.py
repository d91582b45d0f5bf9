"""`predict` on DICOM series that pydicom wrote, and on folders of scans."""

import csv
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from scipy.spatial.transform import Rotation

import lesionbench
from lesionbench import InputError, Needs, Prediction, load_dataset
from lesionbench.datasets.images.formats.dicom import read_series
from lesionbench.datasets.new_scans import scans_in
from support.cohorts import write_cohort
from support.methods import Bright

pytestmark = pytest.mark.usefixtures("no_figures")

OBLIQUE = np.eye(4)
OBLIQUE[:3, :3] = Rotation.from_euler("xyz", [70, 10, -20], degrees=True).as_matrix() * [
    0.8,
    1.1,
    3,
]
OBLIQUE[:3, 3] = [-20, 31, 7]


class Soft(Bright):
    needs = Needs(modalities=("t1",))

    def predict(self, scan, context):
        labels = super().predict(scan, context).labels
        return Prediction(labels, {1: 0.1 + 0.7 * labels})


def write_series(folder, data, affine):
    """Names and instance numbers run against the positions, and each slice has its own slope."""
    folder.mkdir(parents=True, exist_ok=True)
    lps, series = np.diag([-1, -1, 1, 1]) @ affine, generate_uid()
    spacing = np.linalg.norm(lps[:3, :3], axis=0)

    def texts(values):
        return [f"{value:.6f}" for value in values]

    for number, index in enumerate(np.random.default_rng(0).permutation(data.shape[2])):
        file = pydicom.Dataset()
        file.file_meta = FileMetaDataset()
        file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        file.SOPClassUID, file.Modality = MRImageStorage, "MR"
        file.SeriesInstanceUID, file.InstanceNumber = series, number
        file.ImagePositionPatient = texts((lps @ [0, 0, index, 1])[:3])
        file.ImageOrientationPatient = texts((lps[:3, :2] / spacing[:2]).T.ravel())
        file.PixelSpacing, file.SliceThickness = texts(spacing[1::-1]), 1
        file.RescaleSlope, file.RescaleIntercept = 0.5 ** (index % 2), 0
        stored = (data[:, :, index].T / file.RescaleSlope).astype(np.uint16)
        file.set_pixel_data(stored, "MONOCHROME2", 16)
        file.save_as(folder / f"{series[-6:]}-{number}", enforce_file_format=True)
    return folder


@pytest.fixture
def voxels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return np.random.default_rng(1).integers(0, 300, (6, 7, 8)).astype(np.float32)


@pytest.fixture
def trained(voxels):
    manifest = write_cohort(Path("home"), per_study=1, modalities=("t1", "flair"))
    return lesionbench.run(f"{__file__}:Soft", manifest, out="run", metrics="dice", progress=False)


def test_a_series_has_the_voxels_and_geometry_that_were_written(voxels):
    read = read_series(write_series(Path("series"), voxels, OBLIQUE))
    assert np.array_equal(read.data, voxels)
    assert np.allclose(read.affine, OBLIQUE, atol=1e-4)


@pytest.mark.parametrize(
    ("harm", "said"),
    [
        (lambda file, voxels: file.unlink(), "unevenly spaced"),
        (lambda file, voxels: shutil.copy(file, "series/copy"), "at one position"),
        (lambda file, voxels: file.write_bytes(file.read_bytes()[:300]), "not a readable DICOM"),
        (lambda file, voxels: file.write_bytes(file.read_bytes()[:-40]), "not a readable DICOM"),
        (lambda file, voxels: write_series(file.parent, voxels, OBLIQUE), "holds 2 series"),
    ],
)
def test_a_series_that_is_not_one_whole_stack_is_refused(voxels, harm, said):
    folder = write_series(Path("series"), voxels, OBLIQUE)
    harm(next(folder.glob("*-0")), voxels)
    with pytest.raises(InputError, match=said):
        read_series(folder)


def test_a_series_gives_the_mask_of_its_nifti_with_maps_and_volumes(bench, trained, voxels):
    write_series(Path("series"), voxels, OBLIQUE)
    nib.save(nib.Nifti1Image(voxels, OBLIQUE), "t1.nii.gz")
    expected = lesionbench.predict(trained, "t1.nii.gz", progress=False).mask.data
    done = bench("predict", "run", "t1=series", "--out", "m.nii", "--keep-probabilities", "--json")
    mask = nib.load("m.nii")
    assert expected.any()
    assert np.array_equal(mask.dataobj, expected)
    assert np.allclose(mask.affine, OBLIQUE, atol=1e-3)
    assert done.json["label_ml"] == {"1": pytest.approx(expected.sum() * 0.8 * 1.1 * 3e-3, 1e-3)}
    assert np.allclose(nib.load("m_probability-1.nii").get_fdata()[expected > 0], 0.8)


def test_a_folder_gets_a_mask_per_scan_and_a_broken_scan_stops_no_other(bench, trained, voxels):
    good, broken = load_dataset(write_cohort(Path("new"), studies=("c",), per_study=2, seed=3))
    Path("scans").mkdir()
    shutil.copy(good.images["t1"].path, "scans/one_T1w.nii.gz")
    shutil.copy(good.masks[0], "scans/one_T1w_lesion.nii.gz")
    Path("scans/two_T1w.nii.gz").write_bytes(broken.images["t1"].path.read_bytes()[:500])
    write_series(Path("scans/three/T1"), voxels, OBLIQUE)
    done = bench("predict", "run", "scans", "--out", "masks")
    assert (done.code, "two has no mask" in done.err) == (1, True)
    assert {path.name for path in Path("masks").glob("*.gz")} == {"one.nii.gz", "three.nii.gz"}
    rows = csv.DictReader(Path("masks/volumes.csv").read_text("utf-8-sig").splitlines())
    alone = lesionbench.predict(trained, "scans/one_T1w.nii.gz", progress=False)
    assert float(next(rows)["label_1_ml"]) == pytest.approx(alone.prediction_ml)
    assert bench("predict", "run", "scans", "--out", "scans/masks").code == 2


@pytest.mark.parametrize(
    ("t1", "flair", "name"),
    [
        ("{}_t1", "{}_T2_FLAIR", "{}"),
        ("{}/T1", "{}/FLAIR", "{}"),
        ("t1/{}", "flair/{}", "{}"),
        ("{0}/{0}-t1n", "{0}/{0}-t2f", "{}"),
        ("sub-{0}/anat/sub-{0}_T1w", "sub-{0}/anat/sub-{0}_FLAIR", "sub-{}"),
        ("{}_0000", "{}_0001", "{}"),
    ],
)
def test_the_usual_layouts_are_paired(tmp_path, t1, flair, name):
    expected = {}
    for case in ("p1", "p10"):
        files = [tmp_path / f"{pattern.format(case)}.nii.gz" for pattern in (t1, flair)]
        expected[name.format(case)] = dict(zip(("t1", "flair"), files, strict=True))
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    assert scans_in(tmp_path, ("t1", "flair"), print) == expected
    files[1].unlink()
    with pytest.raises(InputError, match="has no flair"):
        scans_in(tmp_path, ("t1", "flair"), print)
