import json
from dataclasses import replace
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
import SimpleITK

from lesionbench.datasets.images.volume import Grid, Volume
from lesionbench.datasets.images.volume_io import read_image, write_volume
from lesionbench.submissions.containers.contracts import find_contract
from lesionbench.submissions.containers.masks import read_output_mask, read_output_probabilities
from lesionbench.submissions.containers.native import read_scan
from lesionbench.submissions.containers.scratch import WrongOutputError, copy_files, size_of
from support.containers import context_for, first_scan, write_mirror_cohort

ISLES = """set -e
cat /input/dwi-mri-acquisition-parameters.json /input/flair-mri-acquisition-parameters.json
cat /input/adc-mri-parameters.json /input/inputs.json
ls /input/images/adc-brain-mri/*.mha /input/images/flair-brain-mri/*.mha
mkdir -p /output/images/stroke-lesion-segmentation
cp /input/images/dwi-brain-mri/*.mha /output/images/stroke-lesion-segmentation/
echo '[]' > /output/results.json
"""
BRATS = """set -e
cd {0}
for case in BraTS-*; do
  ls $case/$case-t1c.nii.gz $case/$case-t1n.nii.gz $case/$case-t2w.nii.gz
  cp $case/$case-t2f.nii.gz {1}/$case.nii.gz
done
"""
MLCUBE = 'test "$1" = infer || exit 9\n' + BRATS.format("${2#--data_path=}", "${3#--output_path=}")
TUMOUR = ("t1", "t1c", "t2", "flair")


@pytest.mark.parametrize(
    ("contract", "script", "modalities"),
    [
        ("grand-challenge", ISLES, ("dwi", "adc", "flair")),
        ("brats", BRATS.format("/input", "/output"), TUMOUR),
        ("brats-mlcube", MLCUBE, TUMOUR),
    ],
    ids=["grand-challenge", "brats", "brats-mlcube"],
)
def test_an_image_for_another_platform_runs_unchanged(segment, contract, script, modalities):
    labels, reference = segment(script, contract, modalities)
    assert np.array_equal(labels, reference)


@pytest.fixture
def flipped(tmp_path):
    """A scan whose FLAIR is stored with its second axis reversed, and its reference."""
    manifest = write_mirror_cohort(tmp_path / "cohort", ("t1", "flair"))
    path = tmp_path / "cohort/a0/flair.nii.gz"
    nib.save(nib.load(path).slicer[:, ::-1], path)
    return first_scan(manifest)


def stage(contract, folder, scan):
    return find_contract(contract).stage(folder, scan, context_for(folder, scan.images, "cuda:1"))


def test_native_images_share_a_grid_and_keep_their_originals(tmp_path, flipped):
    scan, reference = flipped
    stage("native", tmp_path, scan)
    assert np.array_equal(read_image(tmp_path / "images/flair.nii.gz").data, reference)
    assert [path.name for path in (tmp_path / "originals").iterdir()] == ["flair.nii.gz"]
    assert read_scan(tmp_path, ["t1", "flair"], {}).images.digests() == scan.images.digests()
    assert json.loads((tmp_path / "job.json").read_text()) == {
        "format": 1,
        "step": "predict",
        "modalities": list(scan.images),
        "labels": [1],
        "seed": 7,
        "device": "cuda",
    }


def test_brats_arrays_can_be_stacked(tmp_path, flipped):
    stage("brats", tmp_path / "input", flipped[0])
    first, second = (nib.load(path).get_fdata() for path in tmp_path.glob("input/*/*.nii.gz"))
    assert first.any() and np.array_equal(first, second)


def test_a_mask_made_with_simpleitk_comes_back_in_place(tmp_path, flipped):
    scan, reference = flipped
    grids = stage("grand-challenge", tmp_path, scan)
    flair = SimpleITK.ReadImage(next(tmp_path.glob("images/flair-brain-mri/*.mha")))
    mask = SimpleITK.GetImageFromArray((SimpleITK.GetArrayFromImage(flair) > 0).astype(int))
    mask.CopyInformation(flair)
    SimpleITK.WriteImage(mask, tmp_path / "mask.mha")
    assert np.array_equal(read_output_mask(tmp_path / "mask.mha", scan.grid, grids), reference)


def test_a_mask_on_another_grid_counts_only_if_an_input_lay_on_it(tmp_path):
    labels = np.zeros((6, 6, 6), np.uint8)
    labels[3, 3, 3] = 2
    shifted = np.eye(4)
    shifted[0, 3] = -1
    path, grid = tmp_path / "mask.nii.gz", Grid((6, 6, 6), np.eye(4))
    write_volume(path, Volume(labels, shifted))
    assert read_output_mask(path, grid, [Grid((6, 6, 6), shifted)])[2, 3, 3] == 2
    with pytest.raises(WrongOutputError, match=r"origin \(-1, 0, 0\).*origin \(0, 0, 0\)"):
        read_output_mask(path, grid, [])


@pytest.mark.parametrize("target", ["voxels.raw", "../voxels.raw", "{}/voxels.raw"])
def test_a_header_cannot_point_at_another_file(tmp_path, target):
    path = tmp_path / "output/mask.mha"
    path.parent.mkdir()
    for folder in (tmp_path, path.parent):
        (folder / "voxels.raw").write_bytes(bytes(8))
    path.write_text(
        "ObjectType = Image\nNDims = 3\nDimSize = 2 2 2\nElementType = MET_UCHAR\n"
        f"ElementDataFile = {target.format(tmp_path)}\n"
    )
    with pytest.raises(WrongOutputError):
        read_output_mask(path, Grid((2, 2, 2), np.diag([-1.0, -1, 1, 1])), [])


def test_a_models_links_are_refused_and_its_modes_dropped(tmp_path):
    (tmp_path / "output/deep").mkdir(parents=True)
    weights = tmp_path / "output/deep/weights"
    weights.write_bytes(bytes(10))
    weights.chmod(0o4755)
    copy_files(tmp_path / "output", tmp_path / "copy")
    assert (tmp_path / "copy/deep/weights").stat().st_mode & 0o4111 == 0
    (tmp_path / "output/outside").symlink_to(tmp_path / "copy")
    assert size_of([tmp_path / "output"]) == 10 + len(str(tmp_path / "copy"))
    with pytest.raises(WrongOutputError, match="'outside' is a link"):
        copy_files(tmp_path / "output", tmp_path / "again")


@pytest.mark.parametrize(
    ("metadata", "expected", "is_remarked"),
    [
        ({"SITE": "R001", "DAYS_POST_STROKE": "471.0", "CHRONICITY": "1.0"}, ["R001", 1, 471], 0),
        ({"Days post stroke": " 4,5", "chronicity": "", "volume": "9"}, ["study", None, 4.5], 0),
        ({"center": "C", "days_post_stroke": "NaN", "chronicity": "0"}, ["C", 0, None], 0),
        ({"days_post_stroke": "weeks"}, ["study", None, None], 1),
    ],
)
def test_isles26_gets_three_facts_of_a_case(tmp_path, flipped, metadata, expected, is_remarked):
    said = []
    context = replace(context_for(tmp_path), progress=SimpleNamespace(say=said.append))
    scan = replace(flipped[0], study="study", metadata=metadata)
    find_contract("isles26").stage(tmp_path, scan, context)
    facts = json.loads((tmp_path / "stroke-metadata.json").read_text())
    assert facts == dict(zip(("CENTER", "CHRONICITY", "DAYS_POST_STROKE"), expected, strict=True))
    sockets = json.loads((tmp_path / "inputs.json").read_text())
    assert [one["socket"]["slug"] for one in sockets] == ["t1-brain-mri", "stroke-metadata"]
    assert sockets[1]["value"] == facts and len(said) == is_remarked


@pytest.mark.parametrize("value", [255, -0.5, np.nan])
def test_a_probability_map_holds_probabilities(tmp_path, value):
    volume = Volume(np.zeros((4, 4, 4), np.float32), np.eye(4))
    volume.data[1, 1, 1] = value
    write_volume(tmp_path / "map.mha", volume)
    with pytest.raises(WrongOutputError, match="from 0 to 1"):
        read_output_probabilities(tmp_path / "map.mha", volume.grid, [])


@pytest.mark.parametrize(("shape", "is_allowed"), [((10, 12, 8), False), ((8, 12, 10), True)])
def test_a_bare_array_needs_the_contract_and_the_shape(tmp_path, flipped, shape, is_allowed):
    grid = flipped[0].grid
    SimpleITK.WriteImage(SimpleITK.Image(shape, SimpleITK.sitkInt64), tmp_path / "mask.mha")
    with pytest.raises(WrongOutputError, match="Keep the input's geometry"):
        read_output_mask(tmp_path / "mask.mha", grid, [grid], may_lack_geometry=is_allowed)


@pytest.mark.parametrize(
    ("contract", "name"),
    [
        ("brats:gli-post", "BraTS-GLI-00000-100/BraTS-GLI-00000-100-t1c"),
        ("brats:goat", "BraTS-GLI-00000-000/BraTS-GLI-00000-000-t1c"),
        ("brats-mlcube:ssa", "BraTS-SSA-00000-000/BraTS-SSA-00000-000-t1c"),
        ("brats:men-rt-hyphen", "BraTS-MEN-RT-0000-1/BraTS-MEN-RT-0000-1-t1c"),
    ],
)
def test_each_brats_task_has_its_own_names(tmp_path, contract, name):
    stage(contract, tmp_path, first_scan(write_mirror_cohort(tmp_path / "cohort", ["t1c"]))[0])
    assert list(tmp_path.glob("BraTS*/*")) == [tmp_path / f"{name}.nii.gz"]
