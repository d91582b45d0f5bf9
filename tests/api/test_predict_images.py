from pathlib import Path

import pytest

from lesionbench import InputError
from lesionbench.datasets.new_scans import image_files


def assigned(modalities, *arguments):
    warnings = []
    files = image_files(modalities, arguments, warnings.append)
    return {modality: str(path) for modality, path in files.items()}, warnings


@pytest.mark.parametrize(
    "name",
    [
        "sub-1_dwi.nii.gz",
        "sub-1_space-T1w_dwi.nii.gz",
        "sub-1_ce-gad_T1w.nii.gz",
        "BraTS-GLI-00001-000-t2f.nii.gz",
        "case_T1_Gd.nrrd",
        "case_t1ce.nii",
        "VSD.Brain.XX.O.MR_Flair.1.mha",
        "dwi_in_t1.nii",
    ],
)
def test_a_file_of_another_modality_is_refused_unless_given_as_the_error_says(name):
    with pytest.raises(InputError, match=f"or t1={name} if"):
        assigned(["t1"], name)
    assert assigned(["t1"], f"t1={name}") == ({"t1": name}, [])


@pytest.mark.parametrize(
    "names",
    [
        ("x-t1n.nii", "x-t1c.nii", "x-t2w.nii", "x-t2f.nii"),
        ("x_T1.nii", "x_T1_ce.nii", "x_T2.nii", "x_T2_FLAIR.nii"),
        ("sub-ct_dir-AP_T1w.nii", "sub-1_ce-gd_T1w.nii", "t2_image.nii", "flair_to_t1.nii"),
    ],
)
def test_names_in_any_spelling_outweigh_the_order(names):
    modalities = ["t1", "t1c", "t2", "flair"]
    assert assigned(modalities, *names[::-1]) == (dict(zip(modalities, names, strict=True)), [])


def test_a_guess_is_said():
    files, warnings = assigned(["t1", "flair"], "a.nii", "b.nii")
    assert files == {"t1": "a.nii", "flair": "b.nii"}
    assert "b.nii was taken as flair, by its order" in warnings[1]
    assert "taken as image" in assigned(["image"], "t1.nii")[1][0]
    assert "says pd, t1" in assigned(["t1"], "PD_07_T1.nii")[1][0]


def test_a_modality_may_be_typed_in_any_spelling():
    assert image_files(["t1c"], ["T1Gd=a.nii"], pytest.fail) == {"t1c": Path("a.nii")}
