import json
import shutil
from fractions import Fraction
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest

import lesionbench
from lesionbench import InputError, Scan, load_dataset
from lesionbench.baselines.networks.nnunet.model import label_maps, upright
from lesionbench.baselines.networks.nnunet.results_folder import (
    is_results_folder,
    open_results_folder,
)
from lesionbench.datasets.images.image_files import Images
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import write_volume
from support.nnunet import (
    LABELS,
    REGIONS,
    own_command,
    slow_with_nnunet,
    train_as_nnunet_does,
    write_raw,
)

CPU = SimpleNamespace(device="cpu")
MODELS = {
    "labels": (LABELS, "3d_fullres", "SimpleITKIO"),
    "regions": (REGIONS, "2d", "SimpleITKIOWithReorient"),
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folders = {}

    def folder_of(kind):
        if kind not in folders:
            folders[kind] = train_as_nnunet_does(tmp_path_factory.mktemp(kind), *MODELS[kind])
        return folders[kind]

    return folder_of


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained("labels"), tmp_path / "copy")


def scan_of(case, grid=None):
    return Scan(id=case.id, images=Images(case.images), grid=grid or case.grid())


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_checkpoint(folder, **changes):
    import torch

    path = folder / "fold_0/checkpoint_final.pth"
    torch.save(torch.load(path, weights_only=False) | changes, path)


@slow_with_nnunet
@pytest.mark.parametrize(("kind", "folds"), [("labels", "01"), ("regions", "1")])
def test_masks_maps_and_dice_are_those_of_its_own_commands(trained, tmp_path, kind, folds):
    results, (classes, configuration, _) = trained(kind), MODELS[kind]
    home, theirs, ours = results.parents[2], tmp_path / "theirs", tmp_path / "ours"
    raw = write_raw(tmp_path / "test", (10, 11, 13), classes)
    own_command(
        *(home, "nnUNetv2_predict", "-i", raw / "imagesTr", "-o", theirs, "-d", 1),
        *("-c", configuration, "-f", *folds, "-device", "cpu", "-npp", 0, "-nps", 0),
        "--save_probabilities",
    )
    own_command(
        *(home, "nnUNetv2_evaluate_folder", raw / "labelsTr", theirs, "-np", 1),
        *("-djfile", results / "dataset.json", "-pfile", results / "plans.json"),
    )
    opened = open_results_folder(results, folds if len(folds) == 1 else None)
    assert (opened.modalities, opened.labels) == (("t1", "flair"), (1, 2))
    dataset = load_dataset(raw)
    for case in dataset.cases:
        found = opened.method().predict(scan_of(case), CPU)
        assert set(np.unique(found.labels)) == {0, 1, 2}
        np.testing.assert_array_equal(found.labels, nib.load(theirs / f"{case.id}.nii.gz").dataobj)
        rim, core = found.probabilities[1], found.probabilities[2]
        if kind == "labels":
            maps = np.load(theirs / f"{case.id}.npz")["probabilities"]
            np.testing.assert_allclose([rim.T, core.T], maps[1:], atol=1e-6)
        else:
            np.testing.assert_array_equal(rim + core > 0.5, found.labels > 0)
            np.testing.assert_array_equal(core > 0.5, found.labels == 2)
        write_volume(ours / f"{case.id}.nii.gz", Volume(found.labels, case.grid().affine))

    regions = {"1": [1], "2": [2]} if kind == "labels" else {"(1, 2)": [1, 2], "2": [2]}
    for row in json.loads((theirs / "summary.json").read_text())["metric_per_case"]:
        mask = ours / row["prediction_file"].rpartition("/")[2]
        for name, labels in regions.items():
            scores = lesionbench.score(mask, row["reference_file"], regions={"region": labels})
            assert 0 < scores["dice"] == pytest.approx(row["metrics"][name]["Dice"], abs=1e-12)


@slow_with_nnunet
def test_the_order_in_which_the_reference_is_stored_changes_nothing(trained, tmp_path):
    (case,) = load_dataset(write_raw(tmp_path / "test", [10])).cases
    method, turned = open_results_folder(trained("labels"), "0").method(), upright(case.grid())
    as_stored = nib.Nifti1Image(method.predict(scan_of(case), CPU).labels, case.grid().affine)
    found = method.predict(scan_of(case, turned), CPU).labels
    np.testing.assert_array_equal(found, nib.as_closest_canonical(as_stored).dataobj)


@slow_with_nnunet
def test_its_identity_is_its_weights_and_not_its_place(trained, folder):
    whole, one = open_results_folder(folder), open_results_folder(folder / "fold_1")
    assert (whole.folds, one.folds, one.path) == (("0", "1"), ("1",), folder)
    assert whole.fingerprint == open_results_folder(trained("labels")).fingerprint
    assert one.fingerprint == open_results_folder(folder, "1").fingerprint != whole.fingerprint
    shutil.copy(folder / "fold_0/checkpoint_final.pth", folder / "fold_1")
    assert open_results_folder(folder).fingerprint != whole.fingerprint


@slow_with_nnunet
def test_it_says_which_folds_it_left_out(folder):
    shutil.copytree(folder / "fold_0", folder / "fold_all")
    (folder / "fold_1/checkpoint_final.pth").unlink()
    assert "fold 0, and without fold_1, fold_all" in open_results_folder(folder).remarks[0]
    shutil.rmtree(folder / "fold_0")
    assert open_results_folder(folder).folds == ("all",)
    with pytest.raises(InputError, match="Choices: all"):
        open_results_folder(folder, "1")


@slow_with_nnunet
def test_channels_without_a_modality_can_be_named(folder):
    edit_json(folder / "dataset.json", channel_names={"1": "zscore", "0": "zscore"})
    assert open_results_folder(folder).modalities == ("zscore_0", "zscore_1")
    assert open_results_folder(folder, modalities=["T2w", "t1"]).needs.modalities == ("t2", "t1")
    with pytest.raises(InputError, match="one modality for each"):
        open_results_folder(folder, modalities=["t1"])


@slow_with_nnunet
def test_a_variant_of_the_trainer_is_found_and_keeps_its_mirroring(folder):
    changes = {"trainer_name": "nnUNetTrainerNoMirroring", "inference_allowed_mirroring_axes": None}
    edit_checkpoint(folder, **changes)
    assert open_results_folder(folder, "0").model.mirror_axes is None


def as_cascade(folder):
    planned = json.loads((folder / "plans.json").read_text())["configurations"]
    planned["3d_fullres"]["previous_stage"] = "2d"
    edit_json(folder / "plans.json", configurations=planned)


def truncate(folder, size):
    path = folder / "fold_1/checkpoint_final.pth"
    path.write_bytes(path.read_bytes()[:size])


DAMAGE = {
    "has no dataset.json": lambda at: (at / "dataset.json").unlink(),
    "no fold with": lambda at: [each.unlink() for each in at.glob("*/checkpoint_final.pth")],
    "not a readable checkpoint": lambda at: truncate(at, 5000),
    "Copy it again": lambda at: truncate(at, 0),
    "could run code": lambda at: edit_checkpoint(at, note=Fraction(1, 3)),
    "nnUNet_extTrainer": lambda at: edit_checkpoint(at, trainer_name="MyTrainer"),
    "belong together": lambda at: edit_json(at / "dataset.json", channel_names={"0": "T1"}),
    "KeyError": lambda at: (at / "plans.json").write_text("{}"),
    "Tiff3DIO": lambda at: edit_json(at / "plans.json", image_reader_writer="Tiff3DIO"),
    "cascade": as_cascade,
}


@slow_with_nnunet
@pytest.mark.parametrize("cause", DAMAGE)
def test_a_folder_that_cannot_be_loaded_is_refused_in_one_line(folder, cause):
    DAMAGE[cause](folder)
    assert is_results_folder(folder)
    with pytest.raises(InputError, match=cause) as refusal:
        open_results_folder(folder)
    assert str(folder) in str(refusal.value) and "\n" not in str(refusal.value)


def test_a_results_folder_and_its_folds_are_told_from_other_paths(tmp_path):
    (tmp_path / "fold_0").mkdir()
    (tmp_path / "dataset.json").touch()
    assert not any(is_results_folder(tmp_path / name) for name in (".", "fold_0", "dataset.json"))
    (tmp_path / "plans.json").touch()
    assert is_results_folder(tmp_path) and is_results_folder(tmp_path / "fold_0")
    assert not is_results_folder(tmp_path / "fold_1")


def test_the_maps_of_a_regions_labels_add_up_to_its_own():
    outputs = np.array([[0.9, 0.2], [0.6, 0.1], [0.5, 0.7]])
    maps = label_maps(outputs, [(1, 2, 3), (1, 3), 3], [2, 1, 3])
    np.testing.assert_allclose([maps[2], maps[1], maps[3]], [[0.3, 0], [0.1, 0], [0.5, 0.7]])
    apart = label_maps(np.array([[0.9, 0.3], [0.6, 0.4]]), [(1, 2), 3], [1, 3])
    np.testing.assert_allclose([apart[1], apart[3]], [[0.6, 0.3], [0.4, 0.4]])
