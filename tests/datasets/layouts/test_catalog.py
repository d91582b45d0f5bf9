"""Each data set's tree, under the names that it is distributed with."""

import re

import numpy as np
import pytest
from openpyxl import Workbook

from lesionbench.datasets.layouts.catalog import LAYOUTS
from lesionbench.datasets.loading import is_dataset, load_dataset, open_dataset
from lesionbench.datasets.modalities import known_modality
from lesionbench.errors import InputError
from support.cohorts import save
from support.trees import identities, labelled, touch

STRUCTURAL = ("t1", "t1c", "t2", "flair")
PERFUSION = ("t1c", "t2", "dwi", "cbf", "cbv", "ttp", "tmax")


def files(prefix, *endings, extension=".nii.gz"):
    return [f"{prefix}{ending}{extension}" for ending in endings]


def vsd(folder, *kinds, extension=".nii"):
    names = [f"VSD.Brain.XX.O.{kind}.{70613 + n}" for n, kind in enumerate(kinds)]
    return [f"{folder}/{name}/{name}{extension}" for name in names]


def atlas_2(folder, subject, *endings):
    return files(f"{folder}/{subject}/ses-1/anat/{subject}_ses-1_space-", *endings)


def isles_2022(number):
    folder, name = f"sub-strokecase{number}/ses-0001", f"sub-strokecase{number}_ses-0001_"
    return [
        *files(f"{folder}/dwi/{name}", "dwi", "adc"),
        *files(f"{folder}/anat/{name}", "FLAIR"),
        *files(f"derivatives/{folder}/{name}", "msk"),
    ]


def brats(folder, case, extension=".nii.gz"):
    endings = ("t1", "t1ce", "t2", "flair", "seg")
    return files(f"{folder}/{case}/{case}_", *endings, extension=extension)


def brats_2015(folder):
    images = vsd(folder, "MR_Flair", "MR_T1", "MR_T1c", "MR_T2", extension=".mha")
    return [*images, f"{folder}/VSD.Brain_3more.XX.O.OT.54517/VSD.Brain_3more.XX.O.OT.54517.mha"]


def brats_2023(case):
    return files(f"{case}/{case}-", "t1n", "t1c", "t2w", "t2f", "seg")


def wmh(folder):
    images = [f"{kind}/{name}" for kind in ("orig", "pre") for name in ("FLAIR", "T1", "3DT1")]
    return files(f"{folder}/", "wmh", "orig/3DT1_mask", *images)


def isles_2024(case):
    maps, derived = ("cbf", "cbv", "mtt", "tmax"), f"train/derivatives/{case}/ses-0"
    return [
        *files(f"train/raw_data/{case}/ses-01/{case}_ses-01_", "ncct", "cta", "ctp"),
        *files(f"train/raw_data/{case}/ses-01/perfusion-maps/{case}_ses-01_", *maps),
        *files(f"{derived}1/perfusion-maps/{case}_ses-01_space-ncct_", *maps),
        *files(f"{derived}1/{case}_ses-01_space-ncct_", "cta", "ctp", "lvo-msk", "cow-msk"),
        *files(f"{derived}2/{case}_ses-02_space-ncct_", "dwi", "adc", "lesion-msk"),
    ]


def motum(case):
    images = files(f"{case}/anat/{case}_", "flair", "t1", "t1ce", "t2")
    return images + files(f"derivatives/{case}/", "flair_seg_label1", "t1ce_seg_label2")


def msseg(folder):
    return [
        *files(f"{folder}/Raw_Data/", *MSSEG),
        *files(f"{folder}/Preprocessed_Data/", *(f"{name}_preprocessed" for name in MSSEG)),
        *files(f"{folder}/Masks/", "Consensus", "Brain_Mask", *MSSEG_RATERS),
    ]


def isbi(case):
    folder, images = f"training/{case[:-3]}", ("flair_pp", "mprage_pp", "t2_pp", "pd_pp")
    masks = files(f"{folder}/masks/{case}_", "mask1", "mask2", extension=".nii")
    return masks + files(f"{folder}/preprocessed/{case}_", *images, extension=".nii")


def ljubljana(form):
    names = ("FLAIR", "T1W", "T1WKS", "T2W", "consensus_gt", "brainmask")
    if form == "MNI":
        kinds = ("FLAIR", "T1", "T1POST", "T2", "GOLD_STANDARD")
        names = [f"{kind}_N4_noneck_reduced_winsor_regtoFLAIR_regtoMNI" for kind in kinds]
    names = files(f"cross_sectional/{form}/patient01/", *names)
    return names, STRUCTURAL, [("patient01", "patient01", "download")]


MSSEG = ("FLAIR", "T1", "T2", "DP", "GADO")
MSSEG_RATERS = [f"ManualSegmentation_{number}" for number in range(1, 8)]
OWN_SPELLINGS = {
    "ncct": "ct", "cta": "cta", "DP": "pd", "GADO": "t1c", "3DT1": "t1", "3DFLAIR": "flair",
    "mprage": "t1", "T1WKS": "t1c", "T1POST": "t1c",
}  # fmt: skip
R2 = ("MNI152NLin2009aSym_T1w", "MNI152NLin2009aSym_label-L_desc-T1lesion_mask")
R3 = ("orig_desc-brain_T1w", "orig_label-lesion_desc-T1lesion_mask")
SISS = ("MR_DWI", "MR_Flair", "MR_T1", "MR_T2")
SPES = ("MR_T1c", "MR_T2", "MR_DWI", "MR_CBF", "MR_CBV", "MR_TTP", "MR_Tmax")
R1_1 = ("t1w_deface_stx", "LesionSmooth_stx")

# Layout: its files, its modalities, and each case's id, subject and study.
TREES = {
    "atlas-r1.1": (
        files("Site1/031806/t01/031806_", *R1_1, "LesionSmooth_1_stx")
        + files("Site8/031916/t01/031916_", *R1_1)
        + files("Site8/031916/t02/031916_", *R1_1),
        ("t1",),
        [
            ("031806_t01", "031806", "Site1"),
            ("031916_t01", "031916", "Site8"),
            ("031916_t02", "031916", "Site8"),
        ],
    ),
    "atlas-r1.2": (
        files(
            "standard_MNI/standard_part1/c0003/c0003s0001t01/c0003s0001t01_",
            *("t1w_stx", "LesionSmooth_stx", "LesionSmooth_2_stx"),
        ),
        ("t1",),
        [("c0003s0001t01", "c0003s0001", "c0003")],
    ),
    "atlas-r2": (
        atlas_2("Training/R001", "sub-r001s001", *R2)
        + atlas_2("train/derivatives/ATLAS", "sub-r009s003", *R2)
        + atlas_2("Testing/R005", "sub-r005s016", R2[0]),
        ("t1",),
        [
            ("sub-r001s001_ses-1", "sub-r001s001", "R001"),
            ("sub-r009s003_ses-1", "sub-r009s003", "R009"),
        ],
    ),
    "atlas-r3": (
        atlas_2("Training_Raw/R039", "sub-r039s002", *R3) + atlas_2("SOOP", "sub-soop0003", *R3),
        ("t1",),
        [
            ("sub-r039s002_ses-1", "sub-r039s002", "R039"),
            ("sub-soop0003_ses-1", "sub-soop0003", "SOOP"),
        ],
    ),
    "isles-2015-siss": (
        vsd("SISS2015_Training/1", *SISS, "OT") + vsd("SISS2015_Testing/1", *SISS),
        ("t1", "t2", "flair", "dwi"),
        [("1", "1", "download")],
    ),
    "isles-2015-spes": (
        [f"Nr10/VSD.Brain.XX.O.{kind}.7.000.nii" for kind in SPES]
        + [
            f"Nr10/{kind}/VSD.Brain.XX.O.OT.8.000.nii"
            for kind in ("corelabel", "penumbralabel", "mergedlabels")
        ],
        PERFUSION,
        [("Nr10", "Nr10", "download")],
    ),
    "isles-2015-spes-merged": (
        vsd("SPES2015_Training/3", *SPES, "OT"),
        PERFUSION,
        [("3", "3", "download")],
    ),
    "isles-2022": (
        isles_2022("0001"),
        ("flair", "dwi", "adc"),
        [("sub-strokecase0001_ses-0001", "sub-strokecase0001", "download")],
    ),
    "brats-2015": (
        brats_2015("HGG/brats_2013_pat0001_1")
        + brats_2015("LGG/brats_2013_pat0001_1")
        + brats_2015("HGG/brats_tcia_pat153_0002")
        + brats_2015("HGG/brats_tcia_pat153_0109"),
        STRUCTURAL,
        [
            ("HGG_brats_2013_pat0001_1", "HGG_brats_2013_pat0001", "2013"),
            ("HGG_brats_tcia_pat153_0002", "brats_tcia_pat153", "tcia"),
            ("HGG_brats_tcia_pat153_0109", "brats_tcia_pat153", "tcia"),
            ("LGG_brats_2013_pat0001_1", "LGG_brats_2013_pat0001", "2013"),
        ],
    ),
    "brats-2017": (
        brats("HGG", "Brats18_2013_2_1")
        + brats("HGG", "BraTS19_CBICA_AAB_1")
        + brats("LGG", "Brats18_TCIA10_103_1"),
        STRUCTURAL,
        [
            ("BraTS19_CBICA_AAB_1", "BraTS19_CBICA_AAB", "CBICA"),
            ("Brats18_2013_2_1", "Brats18_2013_2", "2013"),
            ("Brats18_TCIA10_103_1", "Brats18_TCIA10_103", "TCIA"),
        ],
    ),
    "brats-2020": (
        [
            *brats("MICCAI_BraTS2020_TrainingData", "BraTS20_Training_355", ".nii")[:4],
            "MICCAI_BraTS2020_TrainingData/BraTS20_Training_355/W39_1998.09.19_Segm.nii",
            *brats("MICCAI_BraTS2020_ValidationData", "BraTS20_Validation_001")[:4],
        ],
        STRUCTURAL,
        [("BraTS20_Training_355", "BraTS20_Training_355", "download")],
    ),
    "brats-2021": (
        brats("BraTS2021_TrainingSet/UPENN-GBM", "BraTS2021_00000"),
        STRUCTURAL,
        [("BraTS2021_00000", "BraTS2021_00000", "download")],
    ),
    "brats-2023": (
        brats_2023("BraTS-GLI-00097-000") + brats_2023("BraTS-GLI-00097-001"),
        STRUCTURAL,
        [
            ("BraTS-GLI-00097-000", "BraTS-GLI-00097", "download"),
            ("BraTS-GLI-00097-001", "BraTS-GLI-00097", "download"),
        ],
    ),
    "brats-2024": (
        [
            name
            for case in ("00001-000", "02063-100", "02063-101")
            for name in brats_2023(f"BraTS-GLI-{case}")
        ],
        STRUCTURAL,
        [
            ("BraTS-GLI-00001-000", "BraTS-GLI-00001", "download"),
            ("BraTS-GLI-02063-100", "BraTS-GLI-02063", "download"),
            ("BraTS-GLI-02063-101", "BraTS-GLI-02063", "download"),
        ],
    ),
    "brats-2024-ped": (
        [f"BraTS-PEDs2024_Training/{name}" for name in brats_2023("BraTS-PED-00224-000")],
        STRUCTURAL,
        [("BraTS-PED-00224-000", "BraTS-PED-00224", "download")],
    ),
    "brats-goat": (
        brats_2023("BraTS-GoAT-00000"),
        STRUCTURAL,
        [("BraTS-GoAT-00000", "BraTS-GoAT-00000", "download")],
    ),
    "brats-men-rt": (
        files("BraTS-MEN-RT-Train-v2/BraTS-MEN-RT-0004-1/BraTS-MEN-RT-0004-1_", "t1c", "gtv"),
        ("t1c",),
        [("BraTS-MEN-RT-0004-1", "BraTS-MEN-RT-0004", "download")],
    ),
    "isles-2024": (
        isles_2024("sub-stroke0001"),
        ("cbf", "cbv", "mtt", "tmax", "ct", "cta"),
        [("sub-stroke0001", "sub-stroke0001", "download")],
    ),
    "motum": (
        motum("sub-0001") + motum("sub-0030")[4:],
        STRUCTURAL,
        [("sub-0001", "sub-0001", "download")],
    ),
    "mslesseg": (
        [
            name
            for start in ("train/P1/T1/P1_T1_", "train/P1/T2/P1_T2_", "test/P54/P54_")
            for name in files(f"MSLesSeg Dataset/{start}", "FLAIR", "T1", "T2", "MASK")
        ],
        ("t1", "t2", "flair"),
        [("P1_T1", "P1", "download"), ("P1_T2", "P1", "download"), ("P54", "P54", "download")],
    ),
    "msseg-2016": (
        msseg("Training/Center_01/Patient_01") + msseg("Testing/Center_01/Patient_01"),
        (*STRUCTURAL, "pd"),
        [
            ("Testing_Center_01_Patient_01", "Testing_Center_01_Patient_01", "Center_01"),
            ("Training_Center_01_Patient_01", "Training_Center_01_Patient_01", "Center_01"),
        ],
    ),
    "msseg-2016-flat": (
        files("01016SACH/", "3DFLAIR", "3DT1", *MSSEG[2:], "Consensus", *MSSEG_RATERS),
        (*STRUCTURAL, "pd"),
        [("01016SACH", "01016SACH", "Center_01")],
    ),
    "isbi-2015": (
        isbi("training01_01") + isbi("training01_02"),
        ("t1", "t2", "flair", "pd"),
        [("training01_01", "training01", "download"), ("training01_02", "training01", "download")],
    ),
    "ljubljana": ljubljana("coregistered"),
    "ljubljana-resampled": ljubljana("coregistered_resampled"),
    "ljubljana-mni": ljubljana("MNI"),
    "ljubljana-raw": ljubljana("raw"),
    "wmh-2017": (
        wmh("training/Utrecht/0")
        + wmh("training/Amsterdam/GE3T/100")
        + wmh("test/Amsterdam/Philips_VU .PETMR_01./160")
        + files("additional_annotations/observer_o3/training/Utrecht/0/", "result"),
        ("t1", "flair"),
        [("0", "0", "Utrecht"), ("100", "100", "Amsterdam"), ("160", "160", "Amsterdam")],
    ),
}


def tree(tmp_path, layout):
    return touch(tmp_path / "download", *TREES[layout][0])


@pytest.mark.parametrize("layout", [layout.name for layout in LAYOUTS])
def test_layout_is_detected_and_read(tmp_path, layout):
    _, modalities, cases = TREES[layout]
    dataset = load_dataset(touch(tree(tmp_path, layout), "README.txt", "__MACOSX/._x.nii.gz"))
    assert (dataset.layout, dataset.modalities, dataset.problems) == (layout, modalities, ())
    assert identities(dataset) == cases
    assert not [note for note in dataset.notes if "passed over" in note or str(tmp_path) in note]
    for case in dataset.cases:
        for modality, image in case.images.items():
            words = image.path.name.replace("-", "_").replace(".", "_").split("_")
            assert modality in [OWN_SPELLINGS.get(word) or known_modality(word) for word in words]
    assert [case.id for case in load_dataset(tmp_path).cases] == [case[0] for case in cases]


@pytest.mark.parametrize(
    ("layout", "regions"),
    [
        ("brats-2015", {"WT": (1, 2, 3, 4), "TC": (1, 3, 4), "ET": (4,)}),
        ("brats-2017", {"WT": (1, 2, 4), "TC": (1, 4), "ET": (4,)}),
        ("brats-2020", {"WT": (1, 2, 4), "TC": (1, 4), "ET": (4,)}),
        ("brats-2021", {"WT": (1, 2, 4), "TC": (1, 4), "ET": (4,)}),
        ("brats-2023", {"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,)}),
    ],
)
def test_each_brats_has_its_own_regions(tmp_path, layout, regions):
    dataset = load_dataset(tree(tmp_path, layout))
    assert dataset.regions == regions
    assert tuple(dataset.labels.values()) == regions["WT"]


def test_atlas_lesion_files_are_binarised_and_merged(tmp_path):
    folder = tree(tmp_path, "atlas-r1.1") / "Site1/031806/t01"
    save(folder / "031806_LesionSmooth_stx.nii.gz", labelled(255, 0.3, 0, dtype="f4"))
    flip = np.diag([1.0, 1, -1, 1])
    flip[2, 3] = 7
    save(folder / "031806_LesionSmooth_1_stx.nii.gz", labelled(0, 2, 2)[..., ::-1], flip)
    case = load_dataset(tmp_path).cases[0]
    assert np.array_equal(case.read_mask().data, labelled(1, 1, 1))
    save(folder / "031806_LesionSmooth_2_stx.nii.gz", labelled(1), np.diag([2.0, 2, 2, 1]))
    with pytest.raises(InputError, match="cannot be merged"):
        load_dataset(tmp_path).cases[0].read_mask()


def test_masks_stored_as_almost_one_are_rounded(tmp_path):
    case = load_dataset(tree(tmp_path, "atlas-r3")).cases[0]
    save(case.masks[0], labelled(0.9999999998, dtype="f8"))
    assert np.array_equal(case.read_mask().data, labelled(1))


def test_wmh_ignores_other_pathology_and_takes_corrected_images(tmp_path):
    dataset = load_dataset(tree(tmp_path, "wmh-2017"))
    assert (dataset.labels, dataset.ignore) == ({"wmh": 1}, (2,))
    assert dataset.cases[0].images["t1"].path.parts[-2:] == ("pre", "T1.nii.gz")
    assert dataset.cases[1].metadata == {"part": "training", "scanner": "GE3T"}


def test_spes_scores_the_penumbra(tmp_path):
    (case,) = load_dataset(tree(tmp_path, "isles-2015-spes")).cases
    assert [path.parent.name for path in case.masks] == ["penumbralabel"]


def test_one_site_can_be_opened_alone(tmp_path):
    dataset = load_dataset(tree(tmp_path, "atlas-r1.1") / "Site1")
    assert identities(dataset) == [("031806_t01", "031806", "Site1")]


@pytest.mark.parametrize("below", ["", "ISLES-2022"])
def test_sites_come_from_a_workbook_in_or_beside_the_folder(tmp_path, below):
    touch(tmp_path / "ISLES-2022", *isles_2022("0001"), *isles_2022("0002"), *isles_2022("0003"))
    book = Workbook()
    for row in ("Case", "Center ID"), ("sub-strokecase0001", 2), ("sub-strokecase0002", 1):
        book.active.append(row)
    book.save(tmp_path / "center_ids.xlsx")
    dataset = load_dataset(tmp_path / below)
    assert [case.study for case in dataset.cases] == ["site-2", "site-1", "unknown"]
    assert dataset.notes[-1].startswith("center_ids.xlsx has no site for sub-strokecase0003")


def test_brats_2020_takes_the_source_from_earlier_names(tmp_path):
    (tree(tmp_path, "brats-2020") / "name_mapping.csv").write_text(
        "Grade,BraTS_2018_subject_ID,BraTS_2019_subject_ID,BraTS_2020_subject_ID\n"
        "HGG,NA,BraTS19_TCIA02_171_1,BraTS20_Training_355\n"
    )
    assert load_dataset(tmp_path).studies == ("TCIA",)


def test_files_lost_from_a_download_are_reported(tmp_path):
    root = touch(tmp_path, *(name for n in "123" for name in brats("HGG", f"Brats18_2013_{n}_1")))
    next(root.rglob("*_1_1_flair*")).unlink()
    next(root.rglob("*_2_1_seg*")).unlink()
    dataset = load_dataset(root)
    assert dataset.modalities == ("t1", "t1c", "t2")
    assert "no method gets flair" in dataset.notes[-1]
    assert str(tmp_path) not in " ".join(dataset.notes)
    assert [(fault.cases, fault.severity) for fault in dataset.problems] == [
        (("Brats18_2013_1_1",), "error"),
        (("Brats18_2013_2_1",), "warning"),
    ]


def test_two_copies_or_two_releases_in_one_folder_are_refused(tmp_path):
    names = TREES["atlas-r1.2"][0]
    touch(tmp_path / "twice", *names, *(f"copy/{name}" for name in names))
    with pytest.raises(InputError, match="files for the mask of c0003s0001t01"):
        load_dataset(tmp_path / "twice")
    assert len(open_dataset(tmp_path / "twice").problems) == 2
    touch(tmp_path / "both", *TREES["atlas-r2"][0], *TREES["atlas-r3"][0])
    with pytest.raises(InputError, match=r"several data sets: atlas-r2 .* atlas-r3"):
        load_dataset(tmp_path / "both")


def test_a_test_set_or_a_folder_of_masks_is_no_cohort(tmp_path):
    names = brats_2023("BraTS-GLI-00097-000")
    assert not is_dataset(touch(tmp_path / "masks", names[-1]))
    assert is_dataset(touch(tmp_path / "whole", *names))
    with pytest.raises(InputError, match="like those of brats-2023, but none of its lesion masks"):
        load_dataset(touch(tmp_path / "images", *names[:-1]))


def test_a_link_to_a_folder_above_is_not_followed_for_ever(tmp_path):
    root = tree(tmp_path, "brats-2021")
    (root / "BraTS2021_TrainingSet/loop").symlink_to(root)
    assert len(load_dataset(root).cases) == 1


@pytest.mark.parametrize(
    "names",
    [
        ["p1/scan_T1w.nii.gz", "p1/lesion.nii.gz", "p2/scan_T1w.nii.gz", "p2/lesion.nii.gz"],
        ["images/p1_t1.nii", "labels/p1.nii", "images/p2_t1.nii", "labels/p2.nii"],
    ],
)
def test_an_unknown_folder_gets_a_manifest_that_works(tmp_path, names):
    with pytest.raises(InputError, match=r"no known layout\. It holds 4 volumes") as refusal:
        load_dataset(touch(tmp_path, *names))
    (tmp_path / "manifest.csv").write_text(str(refusal.value).split("\n\n")[1])
    first, second = load_dataset(tmp_path).cases
    assert (first.id, second.id) == ("p1", "p2")
    assert (first.images["t1"].path, first.masks[0]) == (tmp_path / names[0], tmp_path / names[1])


def drafted(folder, names):
    with pytest.raises(InputError, match="no known layout") as refusal:
        load_dataset(touch(folder, *names))
    (folder / "manifest.csv").write_text(str(refusal.value).split("\n\n")[1])
    return load_dataset(folder).cases


@pytest.mark.parametrize(
    ("prefix", "visits"),
    [
        ("{person}/{visit}/", ("baseline", "followup")),
        ("{visit}/{person}_", ("visit1", "visit2")),
        ("{person}_{visit}_", ("ses-1", "ses-2")),
        ("{person}/{visit}/{person}_{visit}_", ("T1", "T2")),
        ("{person}/{visit}/", ("2020-01-31", "2021-06-01")),
        ("patient{person}_{visit}/", ("01", "02")),
        ("{person}{visit}/", ("a", "b")),
    ],
)
def test_a_drafted_manifest_keeps_visits_together(tmp_path, prefix, visits):
    starts = [prefix.format(person=f"{n:03}", visit=visit) for n in range(6) for visit in visits]
    cases = drafted(tmp_path, [name for start in starts for name in files(start, "T1", "mask")])
    assert (len(cases), len({case.subject for case in cases})) == (12, 6)
    assert all(list(case.images) == ["t1"] for case in cases)


@pytest.mark.parametrize(
    "other", ["p1/pred_mask", "predictions/p1_seg", "p1/auto_seg", "p1/seg_unet", "p1/a_seg"]
)
def test_a_drafted_manifest_lists_no_prediction(tmp_path, other):
    (case,) = drafted(tmp_path, files("", "p1/t1", "p1/gt", other))
    assert case.masks == (tmp_path / "p1/gt.nii.gz",)


def test_visits_after_treatment_have_a_cavity_outside_the_tumour(tmp_path):
    dataset = load_dataset(tree(tmp_path, "brats-2024"))
    assert dataset.regions == {"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,), "RC": (4,)}
    assert dataset.notes == ()


def with_mask(root, case, *values):
    return save(touch(root, *brats_2023(case)) / brats_2023(case)[-1], labelled(*values))


@pytest.mark.parametrize(
    ("folder", "case", "values", "layout"),
    [
        ("ASNR-MICCAI-BraTS2023-PED-Challenge-TrainingData", "PED", (1, 3), "brats-2023"),
        ("BraTS-PEDs2024_Training", "PED", (1, 3), "brats-2024-ped"),
        ("data", "PED", (1, 4), "brats-2024-ped"),
        ("data", "MET", (1, 3), "brats-2023"),
        ("data", "MET", (1, 4), "brats-2024"),
        ("data", "GLI", (1, 4), "brats-2023"),
    ],
)
def test_the_year_is_told_by_the_folder_or_a_label(tmp_path, folder, case, values, layout):
    with_mask(tmp_path / folder, f"BraTS-{case}-00001-000", *values)
    assert load_dataset(tmp_path / folder).layout == layout


@pytest.mark.parametrize(
    ("answer", "core", "enhancing"),
    [(0, 1, 0), (1, 0, 1), ("regions = {WT = [1, 2, 3, 4], TC = [1, 2, 3], ET = 1}", 1, 0)],
)
def test_an_unknown_year_is_asked_for(bench, tmp_path, answer, core, enhancing):
    case, root = "BraTS-PED-00001-000", tmp_path / "data"
    with_mask(root, case, 2, 1, 2)
    predictions = save(tmp_path / f"pred/{case}.nii.gz", labelled(2, 2, 2)).parent
    asked = bench("score", predictions, root)
    assert asked.code == 2
    lines = re.findall(r"`(layout = .*?)`", asked.err)
    (root / "dataset.toml").write_text(answer if isinstance(answer, str) else lines[answer])
    rows = bench("score", predictions, root, "--json").json["cases"]
    assert {row["region"]: row["dice"] for row in rows} == {"WT": 1, "TC": core, "ET": enhancing}


@pytest.mark.parametrize(
    "taken",
    [
        [name for n in "01" for name in brats("", f"BraTS2021_0000{n}")],
        [name for n in "01" for name in files(f"sub-{n}/anat/sub-{n}_", "T1w", "label-L_mask")],
        ["dataset.json", *files("imagesTr/", "a_0000", "b_0000"), *files("labelsTr/", "a", "b")],
    ],
    ids=["catalog", "bids", "nnunet"],
)
def test_masks_that_are_passed_over_are_counted_and_named(tmp_path, taken):
    others = [f"labelsTs/new{n}.nii.gz" for n in range(6)]
    others += [f"sub-x{n}/anat/sub-x{n}_seg.nii.gz" for n in range(6)]
    touch(tmp_path, *(name.lstrip("/") for name in taken), *others)
    (tmp_path / "dataset.json").write_text('{"channel_names": {"0": "T1"}, "labels": {"a": 1}}')
    dataset = load_dataset(tmp_path)
    assert f"takes 2 masks and passes over 12: {', '.join(others)}." in dataset.notes[-1]
    assert [(fault.kind, fault.severity) for fault in dataset.problems] == [
        ("passed-over", "warning")
    ]


def test_a_second_file_of_a_reference_is_named(tmp_path):
    root = tree(tmp_path, "brats-2023")
    twin = brats_2023("BraTS-GLI-00097-000")[-1].removesuffix(".gz")
    assert f"passes over 1: {twin}." in load_dataset(touch(root, twin)).notes[0]


@pytest.mark.parametrize("later", ["a", "z"])
def test_cavities_pool_with_an_earlier_year_as_advised(tmp_path, later):
    folders = [tmp_path / "m", tmp_path / later]
    with_mask(folders[0], "BraTS-GLI-00001-000", 3, 0)
    with_mask(folders[1], "BraTS-GLI-02063-100", 3, 4)
    with pytest.raises(InputError, match="the same `regions`"):
        load_dataset(folders)
    (folders[1] / "dataset.toml").write_text("regions = {WT = [1, 2, 3], TC = [1, 3], ET = [3]}")
    pooled = load_dataset(folders)
    for case in pooled.cases:
        assert np.array_equal(np.isin(case.read_mask().data, pooled.regions["WT"]), labelled(1))


def test_paediatric_masks_alone_get_a_remark_with_regions_that_work(bench, tmp_path):
    reference = save(tmp_path / "masks/BraTS-PED-00001-000-seg.nii.gz", labelled(2, 1, 2))
    prediction = save(tmp_path / "pred/BraTS-PED-00001-000.nii.gz", labelled(2, 2, 2))
    pair = (prediction.parent, reference.parent)
    remarks = bench("score", *pair, "--regions", "brats", "--json").json["remarks"]
    regions = re.search(r"WT=[^;]+", remarks[0])[0]
    rows = bench("score", *pair, "--regions", regions, "--json").json["cases"]
    assert {row["region"]: row["dice"] for row in rows} == {"WT": 1, "TC": 1, "ET": 0}


def test_raters_are_kept_apart_from_the_reference(tmp_path):
    case = load_dataset(tree(tmp_path / "a", "msseg-2016"))[0]
    assert (case.masks[0].name, case.is_consensus, len(case.raters)) == (
        "Consensus.nii.gz",
        True,
        7,
    )
    assert case.raters["rater7"].name == "ManualSegmentation_7.nii.gz"
    case = load_dataset(tree(tmp_path / "b", "isbi-2015"))[1]
    assert [path.name for path in (*case.masks, *case.raters.values())] == [
        "training01_02_mask1.nii",
        "training01_02_mask2.nii",
    ]
    assert (case.is_consensus, case.metadata) == (False, {"visit": "02"})


def test_a_visit_of_mslesseg_is_not_taken_for_a_modality(tmp_path):
    case = load_dataset(tree(tmp_path, "mslesseg"))["P1_T2"]
    assert [case.images[name].path.name for name in ("t1", "t2")] == files("P1_T2_", "T1", "T2")
    assert not is_dataset(
        touch(tmp_path / "own", *files("test/p1/p1_", "t1", "t2", "flair", "mask"))
    )


@pytest.mark.parametrize("stored", [1, 2, 255])
def test_motum_takes_each_label_from_its_own_file(bench, tmp_path, stored):
    root = tree(tmp_path, "motum")
    save(root / "derivatives/sub-0001/flair_seg_label1.nii.gz", labelled(1, 1, 0))
    enhancing = save(
        root / "derivatives/sub-0001/t1ce_seg_label2.nii.gz", labelled(0, stored, stored)
    )
    dataset = load_dataset(root)
    assert np.array_equal(dataset[0].mask, labelled(1, 2, 2))
    assert dataset.notes == ("Cases published without images are left out: sub-0030.",)
    predictions = save(tmp_path / "pred/sub-0001.nii.gz", labelled(1, 1, 2)).parent
    rows = bench("score", predictions, root, "--json").json["cases"]
    assert {row["region"]: row["dice"] for row in rows} == pytest.approx({"WT": 1, "ET": 2 / 3})
    enhancing.unlink()
    assert "lacks a label" in load_dataset(root).notes[-1]


def test_motum_on_dataverse_has_sites_in_its_names(tmp_path):
    names = ("flair", "t1", "t1ce", "t2", "flair_seg_label1", "t1ce_seg_label2")
    (case,) = load_dataset(touch(tmp_path, *files("001-Glioma-AYEY/", *names)))
    assert (case.study, case.metadata) == ("AYEY", {"tumour": "Glioma"})


def test_one_form_of_ljubljana_is_read_with_its_table(tmp_path):
    forms = ("raw", "MNI", "coregistered", "coregistered_resampled")
    touch(tmp_path, *(name for form in forms for name in ljubljana(form)[0]))
    touch(tmp_path, *files("longitudinal/coregistered/patient01/", "gt", "study1_FLAIR"))
    (tmp_path / "cross_sectional/patient_info.csv").write_text("patient_id,age,edss\n1,31,N/A\n")
    (tmp_path / "longitudinal/patient_info.csv").write_text("patient_id,age\n1,77\n")
    dataset = load_dataset(tmp_path)
    assert (dataset.layout, dataset[0].metadata) == ("ljubljana", {"age": "31"})
    assert "ljubljana-mni" in dataset.notes[-1]
    (tmp_path / "dataset.toml").write_text('layout = "ljubljana-mni"')
    assert "/MNI/" in load_dataset(tmp_path)[0].masks[0].as_posix()


def test_atlas_has_a_table_beside_each_image(tmp_path):
    root = tree(tmp_path, "atlas-r3")
    first, second = (
        case.masks[0].with_name(f"{case.id}_metadata.csv") for case in load_dataset(root)
    )
    first.write_text("DAYS_POST_STROKE,CHRONICITY,SITE\n471.5,,R039\n")
    second.write_text("SITE,CHRONICITY,DAYS_POST_STROKE\n")
    dataset = load_dataset(root)
    assert [case.metadata for case in dataset] == [
        {"days_post_stroke": "471.5", "site": "R039"},
        {},
    ]
    assert dataset.studies == ("R039", "SOOP")
    assert "say nothing of: sub-soop0003_ses-1" in dataset.notes[-1]


def test_isles_2024_has_sites_in_workbooks_and_gives_no_method_the_follow_up(tmp_path):
    for case, rows in {"sub-stroke0001": [(1, 70)], "sub-stroke0180": [(2, 60), (2, 61)]}.items():
        touch(tmp_path, *isles_2024(case))
        book = Workbook()
        for row in ("Center", "Age"), *rows:
            book.active.append(row)
        book.save(tmp_path / f"train/{case}_ses-01_demographic_baseline.xlsx")
    dataset = load_dataset(tmp_path)
    assert [(case.study, case.metadata.get("age")) for case in dataset] == [
        ("site-1", "70"),
        ("site-2", None),
    ]
    assert "left blank: age of sub-stroke0180" in dataset.notes[0]
    names = [image.path.name for image in dataset[0].images.values()]
    assert all("ses-01" in name and "ncct" in name for name in names)
