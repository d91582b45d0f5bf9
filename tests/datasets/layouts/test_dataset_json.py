import json

import numpy as np
import pytest

from lesionbench.datasets.loading import load_dataset
from lesionbench.errors import InputError
from support.cohorts import save
from support.trees import SHAPE, noise, touch


def described(folder, *names, **document):
    touch(folder, *names)
    (folder / "dataset.json").write_text(json.dumps(document))
    return folder


def test_decathlon_brain_tumour(tmp_path):
    folder = described(
        tmp_path / "Task01_BrainTumour",
        *("labelsTr/BRATS_001.nii.gz", "imagesTr/._BRATS_001.nii.gz", "imagesTs/BRATS_485.nii.gz"),
        modality={"0": "FLAIR", "1": "T1w", "2": "t1gd", "3": "T2w"},
        labels={
            "0": "background",
            "1": "edema",
            "2": "non-enhancing tumor",
            "3": "enhancing tumour",
        },
        training=[{"image": "./imagesTr/BRATS_001.nii.gz", "label": "./labelsTr/BRATS_001.nii.gz"}],
    )
    stack = noise("stack", (*SHAPE, 4))
    save(folder / "imagesTr/BRATS_001.nii.gz", stack)
    dataset = load_dataset(tmp_path)
    (case,) = dataset.cases
    assert (dataset.name, dataset.layout, case.id) == (folder.name, "decathlon", "BRATS_001")
    assert dataset.regions == {"WT": (1, 2, 3), "TC": (2, 3), "ET": (3,)}
    for channel, modality in enumerate(("flair", "t1", "t1c", "t2")):
        assert np.array_equal(case.images[modality].read().data, stack[..., channel])


def test_nnunet_with_regions_and_an_ignored_label(tmp_path):
    folder = described(
        tmp_path / "Dataset001_Name",
        *("imagesTr/a_007_0000.mha", "imagesTr/a_007_0001.mha", "labelsTr/a_007.mha"),
        "imagesTr/lost_0000.mha",
        channel_names={"0": "T2", "1": "ADC"},
        labels={"background": 0, "whole": [1, 2], "core": 2, "ignore": 3},
        regions_class_order=[1, 2],
        file_ending=".mha",
    )
    dataset = load_dataset(folder)
    assert (dataset.regions, dataset.ignore) == ({"whole": (1, 2), "core": (2,)}, (3,))
    assert sorted(dataset.labels.values()) == [1, 2]
    assert dataset.by_id["a_007"].images["adc"].path.name == "a_007_0001.mha"
    assert dataset.by_id["lost"].masks == (folder / "labelsTr/lost.mha",)


def test_nnunet_version_1(tmp_path):
    folder = described(
        tmp_path / "Task500_Old",
        *("imagesTr/x_0000.nii.gz", "imagesTr/x_0001.nii.gz", "labelsTr/x.nii.gz"),
        modality={"0": "zscore", "1": "zscore"},
        labels={"0": "background", "1": "lesion"},
        training=[{"image": "./imagesTr/x.nii.gz", "label": "./labelsTr/x.nii.gz"}],
    )
    dataset = load_dataset(folder)
    assert (dataset.modalities, dataset.labels) == (("zscore_0", "zscore_1"), {"lesion": 1})
    assert [image.channel for image in dataset.cases[0].images.values()] == [None, None]


def test_nnunet_with_listed_paths(tmp_path):
    folder = described(
        tmp_path,
        channel_names={"0": "T1"},
        labels={"background": 0, "lesion": 1},
        dataset={"p": {"images": ["far/p.nii"], "label": "far/p_seg.nii"}},
    )
    assert load_dataset(folder).cases[0].masks == (tmp_path / "far/p_seg.nii",)


def test_an_incomplete_description_is_named(tmp_path):
    with pytest.raises(InputError, match=r"dataset\.json is not in the form.*labels"):
        load_dataset(described(tmp_path, "imagesTr/x_0000.nii", channel_names={"0": "T1"}))
