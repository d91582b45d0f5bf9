from pathlib import Path

import pytest

from lesionbench.datasets.dataset import Case
from lesionbench.datasets.masks.matching import match_predictions
from lesionbench.datasets.masks.references import read_mask_folder
from lesionbench.errors import InputError


def touch(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return folder


def match(folder, names, ids):
    cases = [Case(case, case, "", {}, (Path(case, "mask.nii.gz"),)) for case in ids]
    return match_predictions(touch(folder, names), cases)


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["a.nii.gz", "b_seg.mha", "c-lesion_mask.nrrd"], ["a", "b", "c"]),
        (["007.nii", "7.nii", "a%2Fb.nii"], ["007", "7", "a/b"]),
        (["a/mask.nii.gz", "a/t1.nii.gz", "a/brain.nii.gz", "b/mask.nii.gz"], ["a", "b"]),
        (["x/1/drawn.nii", "y/1/drawn.nii"], ["x/1", "y/1"]),
        (["x/1.nii", "x/2.nii", "y/1.nii", "y/3.nii"], ["2", "3", "x/1", "y/1"]),
        (["a/a_seg.nii", "a/a_flair.nii", "b/b_seg.nii"], ["a", "b"]),
        (["a.hdr", "a.img", "b.mhd", "b.raw", "._a.hdr", "__MACOSX/c.nii"], ["a", "b"]),
    ],
)
def test_ids_of_references_and_that_a_folder_matches_itself(tmp_path, names, ids):
    dataset = read_mask_folder(touch(tmp_path, names))
    assert [case.id for case in dataset.cases] == ids
    files = match_predictions(tmp_path, dataset.cases).files
    assert files == {case.id: case.masks[0] for case in dataset.cases}


def test_two_references_for_one_case(tmp_path):
    with pytest.raises(InputError, match=r"a\.nii\.gz and .*a_mask\.nii"):
        read_mask_folder(touch(tmp_path, ["a.nii.gz", "a_mask.nii"]))


@pytest.mark.parametrize(
    "name",
    ["sub-1.nii", "SUB-1_Pred.NII.GZ", "sub-1_seg.mha", "sub-1_lesion_mask.nrrd", "pred_sub-1.mgz",
     "team/v2/sub-1.nii.gz", "sub-1/prediction.nii.gz", "out/sub-1/images/0af3.mha",
     "sub-1_FLAIR_seg.nii.gz", "sub-10/sub-1.nii.gz", "sub-1_0000/sub-1_0000_seg.nii.gz"],
)  # fmt: skip
def test_the_usual_ways_to_name_a_prediction(tmp_path, name):
    found = match(tmp_path, [name], ["sub-1", "sub-10", "1"])
    assert found.files == {"sub-1": tmp_path / name}
    assert (found.missing, found.extra) == (("sub-10", "1"), ())


def test_ids_that_look_alike_keep_their_own_files(tmp_path):
    names = {"a": "a.nii", "A": "A.nii", "a_seg": "a_seg.nii", "x/a": "x%2Fa.nii", "y_a": "y/a.nii"}
    found = match(tmp_path, names.values(), names)
    assert found.files == {case: tmp_path / name for case, name in names.items()}


def test_extra_files_are_listed_and_litter_is_not(tmp_path):
    extra = ["a/t1.nii.gz", "a/uncertainty.nii.gz", "b/t1.nii.gz", "c.nii.gz", "notes.txt"]
    litter = ["__MACOSX/a/._seg.nii.gz", ".DS_Store", "Thumbs.db"]
    found = match(tmp_path, ["a/seg.nii.gz", *extra, *litter], ["a", "b"])
    assert found.files == {"a": tmp_path / "a/seg.nii.gz"}
    assert found.extra == tuple(tmp_path / name for name in extra)


@pytest.mark.parametrize("other", ["a.nii", "a_pred.nii.gz", "A.mha", "old/a.nii.gz", "a/seg.nii"])
def test_an_ambiguous_match_names_both_files(tmp_path, other):
    with pytest.raises(InputError, match="both match the case 'a'") as refused:
        match(tmp_path, ["a.nii.gz", other], ["a"]).require_unambiguous()
    assert all(f"{tmp_path / name} " in str(refused.value) for name in ("a.nii.gz", other))


def test_an_image_in_nnunets_naming_is_no_prediction(tmp_path):
    assert match(tmp_path, ["a_0000.nii.gz"], ["a"]).missing == ("a",)


def test_advice_on_a_file_of_a_missing_case_is_about_its_format(tmp_path):
    names = ["a.nii.gz", "a.npz", "x/b.npz", "c_seg.npz", "d.png", "e.nii.bz2", "plot.png"]
    advice = match(tmp_path, names, "abcde").advice(tmp_path)
    assert [sentence.split(" with")[0] for sentence in advice] == [
        "c_seg.npz holds arrays",
        "d.png is a picture",
        "e.nii.bz2 is an archive. Unpack it.",
    ]
    assert advice[0].endswith("The same goes for x/b.npz.")


def test_the_names_that_are_advised_match(tmp_path):
    ids = ["x/a", "b 1"]
    (advice,) = match(tmp_path, ["other.nii"], ids).advice(tmp_path)
    assert str(tmp_path) not in advice
    found = match(tmp_path, advice.removesuffix(".").split(": ")[1].split(", "), ids)
    assert (found.missing, found.advice(tmp_path)) == ((), [])


def test_references_in_another_format_are_named(tmp_path):
    with pytest.raises(InputError, match=r"b\.png is a picture"):
        read_mask_folder(touch(tmp_path, ["b.png"]))
    dataset = read_mask_folder(touch(tmp_path, ["a.nii.gz", "a.npz"]))
    assert dataset.notes == ("Not taken for references (1): b.png.",)
