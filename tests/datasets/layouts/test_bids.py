import numpy as np
import pytest

from lesionbench.datasets.loading import load_dataset
from lesionbench.errors import InputError
from support.cohorts import save
from support.trees import identities, labelled, touch


def tree(root, *stems):
    return touch(root, *(f"{stem}.nii.gz" for stem in stems))


def names(case):
    return {modality: image.path.name[:-7] for modality, image in case.images.items()}


def visit(subject, session):
    prefix = f"sub-{subject}/ses-{session}/anat/sub-{subject}_ses-{session}"
    return [
        f"{prefix}_T1w",
        f"derivatives/manual/{prefix}_label-L_mask",
        f"derivatives/fmriprep/{prefix}_desc-brain_mask",
        f"derivatives/fmriprep/{prefix}_desc-preproc_T1w",
    ]


def test_visits_sites_and_lesion_masks(tmp_path):
    tree(tmp_path, *visit("01", 1), *visit("01", 2), *visit("02", 1))
    (tmp_path / "participants.tsv").write_text(
        "participant_id\tlesion_site\tsite\nsub-01\tpons\tOslo\nsub-02\tn/a\tLima\n"
    )
    (tmp_path / "dataset_description.json").write_text('{"License": "CC0"}')
    dataset = load_dataset(tmp_path)
    assert identities(dataset) == [
        ("sub-01_ses-1", "sub-01", "Oslo"),
        ("sub-01_ses-2", "sub-01", "Oslo"),
        ("sub-02_ses-1", "sub-02", "Lima"),
    ]
    assert names(dataset.cases[0]) == {"t1": "sub-01_ses-1_T1w"}
    assert [path.name for path in dataset.cases[0].masks] == ["sub-01_ses-1_label-L_mask.nii.gz"]
    assert (dataset.layout, dataset.licence) == ("bids", "CC0")


def test_aphasia_recovery_cohort_pairs_a_mask_with_its_own_run(tmp_path):
    prefix = "sub-M2001/ses-1253/anat/sub-M2001_ses-1253_"
    series = "sub-M2001/ses-1253/dwi/sub-M2001_ses-1253_dir-AP_dwi"
    tree(
        tmp_path,
        *(prefix + end for end in ("acq-spc3_run-2_T2w", "acq-spc3_run-3_T2w", "acq-tfl3_T1w")),
        series,
        "sub-M2001/ses-1076/anat/sub-M2001_ses-1076_T1w",
        f"derivatives/lesion_masks/{prefix}acq-spc3_run-3_T2w_desc-lesion_mask",
    )
    (tmp_path / f"{series}.bval").write_text("0 1000 1000")
    dataset = load_dataset(tmp_path)
    (case,) = dataset.cases
    assert names(case) == {
        "t1": "sub-M2001_ses-1253_acq-tfl3_T1w",
        "t2": "sub-M2001_ses-1253_acq-spc3_run-3_T2w",
    }
    assert "sub-M2001_ses-1076" in dataset.notes[0]


def test_soop_prefers_the_combined_mask(tmp_path):
    for number, kinds in (3, ("", "Acute", "Chronic")), (4, ("Acute", "Chronic")):
        anat, dwi = (f"sub-{number}/{kind}/sub-{number}_" for kind in ("anat", "dwi"))
        tree(tmp_path, f"{anat}T1w", f"{anat}FLAIR", f"{dwi}rec-TRACE_dwi", f"{dwi}rec-ADC_dwi")
        masks = (f"derivatives/lesion_masks/{dwi}space-TRACE_desc-lesion{k}_mask" for k in kinds)
        tree(tmp_path, *masks)
    whole, parts = load_dataset(tmp_path).cases
    assert names(whole) == {
        "t1": "sub-3_T1w",
        "flair": "sub-3_FLAIR",
        "dwi": "sub-3_rec-TRACE_dwi",
        "adc": "sub-3_rec-ADC_dwi",
    }
    assert [path.name for path in whole.masks] == ["sub-3_space-TRACE_desc-lesion_mask.nii.gz"]
    assert len(parts.masks) == 2


def test_a_template_space_mask_is_paired_only_in_its_space(tmp_path):
    derived = "derivatives/x/sub-1/anat/sub-1_space-MNI152NLin6Asym_"
    tree(tmp_path, "sub-1/anat/sub-1_T1w", "sub-1/anat/sub-1_T2w", f"{derived}label-L_mask")
    assert "same subject, session and space" in load_dataset(tmp_path).problems[0].message
    tree(tmp_path, f"{derived}T1w")
    assert names(load_dataset(tmp_path).cases[0]) == {"t1": "sub-1_space-MNI152NLin6Asym_T1w"}


def test_two_raters_must_be_chosen_between(tmp_path):
    masks = (f"derivatives/rater{n}/sub-1/anat/sub-1_label-L_mask" for n in (1, 2))
    tree(tmp_path, "sub-1/anat/sub-1_T1w", *masks)
    with pytest.raises(InputError, match="2 lesion masks for sub-1"):
        load_dataset(tmp_path)
    (tmp_path / "dataset.toml").write_text('masks = "*rater2*"')
    assert "rater2" in str(load_dataset(tmp_path).cases[0].masks)


def test_a_brain_mask_is_never_the_reference(tmp_path):
    mask = "derivatives/x/sub-1/anat/sub-1_mask"
    tree(tmp_path, "sub-1/anat/sub-1_T1w", mask)
    assert "No mask is named or typed as a lesion" in load_dataset(tmp_path).notes[0]
    (tmp_path / f"{mask}.json").write_text('{"Type": "Lesion"}')
    assert load_dataset(tmp_path).notes == ()
    (tmp_path / f"{mask}.json").write_text('{"Type": "Brain"}')
    with pytest.raises(InputError, match="none of its lesion masks"):
        load_dataset(tmp_path)


def test_a_segmentation_gives_only_its_lesion_label(tmp_path):
    tree(tmp_path, "sub-1/anat/sub-1_T1w")
    save(tmp_path / "derivatives/x/sub-1/anat/sub-1_dseg.nii.gz", labelled(1, 7, 12))
    assert np.array_equal(load_dataset(tmp_path).cases[0].read_mask().data, labelled(0, 1, 0))
    (tmp_path / "derivatives/x/dseg.tsv").write_text("index\tname\n7\tPons\n12\tLesion\n")
    assert np.array_equal(load_dataset(tmp_path).cases[0].read_mask().data, labelled(0, 0, 1))


def test_one_data_set_per_site(tmp_path):
    for site in "north", "south":
        tree(tmp_path / site, *visit("01", 1))
    assert identities(load_dataset(tmp_path)) == [
        ("north_sub-01_ses-1", "north_sub-01", "north"),
        ("south_sub-01_ses-1", "south_sub-01", "south"),
    ]
