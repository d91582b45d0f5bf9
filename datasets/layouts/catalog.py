"""The data sets that are known by their file names. `Layout` explains the fields."""

from dataclasses import dataclass
from pathlib import Path

from ..dataset import MaskRule
from ..images.volume import Volume
from ..images.volume_io import read_mask
from .layout import STRUCTURAL, Layout
from .multiple_sclerosis import MULTIPLE_SCLEROSIS
from .sites import SiteTable

_MODALITY = "(?P<modality>[a-z0-9]+)"

_ATLAS_1_CITATION = "Liew et al., Sci Data 2018"
_ATLAS_2_CITATION = "Liew et al., Sci Data 2022"
_ATLAS_1_1 = r"/(?P<site>Site\d+)/(?P<person>\d+)/(?P<visit>t\d+)/(?P=person)_"
_ATLAS_1_2 = r"/(?P<case>(?P<person>(?P<site>c\d{4})s\d{4})t\d+)_"
_ATLAS_1_MASK = r"LesionSmooth(_\d+)?_stx"
# The site is read from the id, because the organisers' converter drops the site's folder.
_ATLAS_BIDS = r"/(?P<case>(?P<person>sub-(?P<site>r\d+|[a-z]+)[a-z0-9]*)(_ses-[a-z0-9]+)?)_"

_ATLAS = (
    Layout(
        name="atlas-r1.1",
        marker="_stx",
        images=(_ATLAS_1_1 + "(?P<modality>t1w)(_deface)?_stx",),
        masks=(_ATLAS_1_1 + _ATLAS_1_MASK,),
        modalities=("t1",),
        case="{person}_{visit}",
        subject="{person}",
        study="{site}",
        metadata=("visit",),
        several_masks=True,
        mask_rule=MaskRule(threshold=0),
        citation=_ATLAS_1_CITATION,
    ),
    Layout(
        name="atlas-r1.2",
        marker="_stx",
        images=(_ATLAS_1_2 + "(?P<modality>t1w)(_deface)?_stx",),
        masks=(_ATLAS_1_2 + _ATLAS_1_MASK,),
        modalities=("t1",),
        subject="{person}",
        study="{site}",
        several_masks=True,
        mask_rule=MaskRule(threshold=0),
        citation=_ATLAS_1_CITATION,
    ),
    Layout(
        name="atlas-r2",
        marker="_space-mni152nlin2009asym_",
        images=(_ATLAS_BIDS + "space-MNI152NLin2009aSym_(?P<modality>T1w)",),
        masks=(_ATLAS_BIDS + "space-MNI152NLin2009aSym_label-(L|lesion)_desc-T1lesion_mask",),
        modalities=("t1",),
        subject="{person}",
        study="{SITE}",
        citation=_ATLAS_2_CITATION,
    ),
    Layout(
        name="atlas-r3",
        marker="_space-orig_",
        images=(_ATLAS_BIDS + "space-orig_desc-brain_(?P<modality>T1w)",),
        masks=(_ATLAS_BIDS + "space-orig_label-(L|lesion)_desc-T1lesion_mask",),
        modalities=("t1",),
        subject="{person}",
        study="{SITE}",
        citation=_ATLAS_2_CITATION,
    ),
)

_ISLES_2015_CITATION = "Maier et al., Med Image Anal 2017"
_ISLES_2015_CASE = r"^(?P<home>.*)/(?P<case>(Nr)?\d+)/"
_ISLES_2015_IMAGE = _ISLES_2015_CASE + rf"([^/]+/)?[^/]*MR_{_MODALITY}\.[^/]*"
_ISLES_2015_MASK = _ISLES_2015_CASE + r"((?![a-z]*labels?/)[^/]+/)?[^/]*\.OT\.[^/]*"
_PERFUSION = ("t1c", "t2", "dwi", "cbf", "cbv", "ttp", "tmax")
_ISLES_2022 = r"/(?P<case>(?P<person>sub-strokecase\d+)_ses-\d+)_"
_ISLES_2024 = r"/(?P<case>sub-stroke(case)?\d+)_ses-\d+_"

_ISLES = (
    Layout(
        name="isles-2015-siss",
        marker="mr_",
        images=(_ISLES_2015_IMAGE,),
        masks=(_ISLES_2015_MASK,),
        modalities=("t1", "t2", "flair", "dwi"),
        telltale=("flair", "dwi"),
        citation=_ISLES_2015_CITATION,
    ),
    Layout(
        name="isles-2015-spes",
        marker="mr_",
        images=(_ISLES_2015_IMAGE,),
        masks=(_ISLES_2015_CASE + "penumbralabel/([^/]+/)?[^/]+",),
        modalities=_PERFUSION,
        telltale=("tmax",),
        spare="/(corelabel|mergedlabels)/.*",
        labels={},
        citation=_ISLES_2015_CITATION,
        note="The reference is the penumbra, which alone was scored in the challenge.",
    ),
    Layout(
        name="isles-2015-spes-merged",
        marker="mr_",
        images=(_ISLES_2015_IMAGE,),
        masks=(_ISLES_2015_MASK,),
        modalities=_PERFUSION,
        telltale=("tmax",),
        labels={"label-1": 1, "label-2": 2},
        regions={"lesion": (1, 2), "label-1": (1,), "label-2": (2,)},
        citation=_ISLES_2015_CITATION,
        note=(
            "The challenge scored the penumbra alone, and these masks do not say which label it "
            "is. Each label is scored, and so is their union."
        ),
    ),
    Layout(
        name="isles-2022",
        marker="sub-strokecase",
        images=(_ISLES_2022 + "(?P<modality>dwi|adc|flair)",),
        masks=(_ISLES_2022 + "msk",),
        modalities=("flair", "dwi", "adc"),
        subject="{person}",
        sites=SiteTable("center_ids.xlsx"),
        unaligned=("flair",),
        citation="Hernandez Petzsche et al., Sci Data 2022",
    ),
    Layout(
        name="isles-2024",
        marker="_ncct",
        images=(
            _ISLES_2024 + "(?P<modality>ncct)",
            _ISLES_2024 + "space-ncct_(?P<modality>cta|cbf|cbv|mtt|tmax)",
        ),
        masks=(_ISLES_2024 + "space-ncct_lesion-msk", _ISLES_2024 + "lesion-msk"),
        modalities=("cbf", "cbv", "mtt", "tmax", "ct", "cta"),
        spellings={"ncct": "ct", "cta": "cta"},
        spare="_(ct[ap]|cbf|cbv|mtt|tmax|dwi|adc|lvo-msk|cow-msk)",
        citation="de la Rosa et al. 2024",
        note=(
            "The inputs are the acute CT and its maps. The follow-up DWI and ADC show the infarct "
            "that is to be predicted, so no method gets them."
        ),
    ),
)

_BRATS_CITATION = "Menze et al., IEEE TMI 2015"
# The 2013 series numbers its high-grade and its low-grade patients separately.
_BRATS_2015 = (
    r"/(?:(?=(?P<series>[HL]GG)/brats_2013))?(?P<grade>[HL]GG)/"
    r"(?P<scan>(?P<person>brats_(?P<source>2013|tcia)_pat\d+)_\d+)/([^/]+/)?VSD\.[^/]*\."
)
_BRATS_2017 = r"/(?P<case>(?P<person>Brats1[789]_(?P<source>2013|[a-z]+)\w*)_\d+)"
_BRATS_2020 = r"/(?P<case>BraTS20_[a-z]+_\d+)"
_BRATS_2021 = r"/(?P<case>BraTS2021_\d+)"
_BRATS_2023 = r"/(?P<case>(?P<person>BraTS-(GLI|MEN|MET|PED|SSA)-\d{5})-(?P<visit>0\d\d))-"
_BRATS_2024 = r"/(?P<case>(?P<person>BraTS-(GLI|MEN|MET|SSA)-\d{5})-(?P<visit>\d{3}))-"
_BRATS_PED = r"/(?P<case>(?P<person>BraTS-PED-\d{5})-(?P<visit>\d{3}))-"
_BRATS_GOAT = r"/(?P<case>BraTS-GoAT-\d{5})-"
_BRATS_MEN_RT = r"/(?P<case>(?P<person>BraTS-MEN-RT-\d{4})-(?P<visit>\d+))[_-]"
_BRATS_2017_LABELS = {"necrosis": 1, "oedema": 2, "enhancing": 4}
_BRATS_2017_REGIONS = {"WT": (1, 2, 4), "TC": (1, 4), "ET": (4,)}

_BRATS = (
    Layout(
        name="brats-2015",
        marker="/vsd.",
        images=(_BRATS_2015 + rf"MR_{_MODALITY}\.\d+",),
        masks=(_BRATS_2015 + r"OT\.\d+",),
        modalities=STRUCTURAL,
        case="{grade}_{scan}",
        subject="{series}_{person}",
        study="{source}",
        metadata=("grade",),
        labels={"necrosis": 1, "oedema": 2, "non-enhancing": 3, "enhancing": 4},
        regions={"WT": (1, 2, 3, 4), "TC": (1, 3, 4), "ET": (4,)},
        citation=_BRATS_CITATION,
    ),
    Layout(
        name="brats-2017",
        marker="/brats1",
        images=(f"{_BRATS_2017}_{_MODALITY}",),
        masks=(_BRATS_2017 + "_seg",),
        modalities=STRUCTURAL,
        subject="{person}",
        study="{SOURCE}",
        labels=_BRATS_2017_LABELS,
        regions=_BRATS_2017_REGIONS,
        citation=_BRATS_CITATION,
    ),
    Layout(
        name="brats-2020",
        marker="/brats20_",
        images=(f"{_BRATS_2020}_{_MODALITY}",),
        # In Kaggle's copy, the mask of case 355 has kept an older name.
        masks=(_BRATS_2020 + "_seg", _BRATS_2020 + "/[^/]*_Segm"),
        modalities=STRUCTURAL,
        sites=SiteTable("name_mapping.csv", in_cell=r"Brats1[789]_(2013|[a-z]+)"),
        labels=_BRATS_2017_LABELS,
        regions=_BRATS_2017_REGIONS,
        citation=_BRATS_CITATION,
    ),
    Layout(
        name="brats-2021",
        marker="/brats2021_",
        images=(f"{_BRATS_2021}_{_MODALITY}",),
        masks=(_BRATS_2021 + "_seg",),
        modalities=STRUCTURAL,
        sites=SiteTable("BraTS2021_MappingToTCIA.xlsx"),
        labels=_BRATS_2017_LABELS,
        regions=_BRATS_2017_REGIONS,
        citation=_BRATS_CITATION,
        note=(
            "The names of BraTS 2021 hide which scans are of one patient, so folds cannot keep "
            "them together. BraTS 2023 GLI is the same scans under names that show it."
        ),
    ),
    Layout(
        name="brats-2023",
        marker="/brats-",
        images=(_BRATS_2023 + _MODALITY,),
        masks=(_BRATS_2023 + "seg",),
        modalities=STRUCTURAL,
        subject="{person}",
        metadata=("visit",),
        sites=SiteTable("BraTS2023_*Mapping.xlsx"),
        labels={"necrosis": 1, "oedema": 2, "enhancing": 3},
        regions={"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,)},
        citation=_BRATS_CITATION,
    ),
    # These two match names that brats-2023 matches too. `brats_years` chooses.
    Layout(
        name="brats-2024",
        marker="/brats-",
        images=(_BRATS_2024 + _MODALITY,),
        masks=(_BRATS_2024 + "seg",),
        modalities=STRUCTURAL,
        subject="{person}",
        metadata=("visit",),
        labels={"necrosis": 1, "oedema": 2, "enhancing": 3, "cavity": 4},
        regions={"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,), "RC": (4,)},
        citation=_BRATS_CITATION,
    ),
    Layout(
        name="brats-2024-ped",
        marker="/brats-ped-",
        images=(_BRATS_PED + _MODALITY,),
        masks=(_BRATS_PED + "seg",),
        modalities=STRUCTURAL,
        subject="{person}",
        metadata=("visit",),
        labels={"enhancing": 1, "non-enhancing": 2, "cyst": 3, "oedema": 4},
        regions={"WT": (1, 2, 3, 4), "TC": (1, 2, 3), "ET": (1,)},
        citation=_BRATS_CITATION,
    ),
    Layout(
        name="brats-goat",
        marker="/brats-goat-",
        images=(_BRATS_GOAT + _MODALITY,),
        masks=(_BRATS_GOAT + "seg",),
        modalities=STRUCTURAL,
        labels={"necrosis": 1, "oedema": 2, "enhancing": 3},
        regions={"WT": (1, 2, 3), "TC": (1, 3), "ET": (3,)},
        citation=_BRATS_CITATION,
        note=(
            "The names of BraTS-GoAT do not show which scans are of one patient, so folds cannot "
            "keep them together."
        ),
    ),
    Layout(
        name="brats-men-rt",
        marker="/brats-men-rt-",
        images=(_BRATS_MEN_RT + "(?P<modality>t1c)",),
        masks=(_BRATS_MEN_RT + "gtv",),
        modalities=("t1c",),
        subject="{person}",
        metadata=("visit",),
        labels={"target": 1},
        regions={"GTV": (1,)},
        citation=_BRATS_CITATION,
    ),
)

_WMH = (
    r"/((?P<part>training|test)/)?(?P<site>Utrecht|Singapore|Amsterdam)/"
    r"((?P<scanner>[^/]+)/)?(?P<case>\d+)/"
)

_WMH_2017 = Layout(
    name="wmh-2017",
    marker="/flair",
    images=(_WMH + "pre/(?P<modality>FLAIR|T1)", _WMH + "orig/(?P<modality>FLAIR|T1)"),
    masks=(_WMH + "wmh",),
    modalities=("t1", "flair"),
    study="{site}",
    metadata=("part", "scanner"),
    spare="/(pre|orig)/[^/]+|/additional_annotations/.*",
    labels={"wmh": 1},
    ignore=(2,),
    citation="Kuijf et al., IEEE TMI 2019",
)


@dataclass(frozen=True)
class _LabelByFile(MaskRule):
    """Each file is one label's mask, whatever value it stores."""

    files: tuple[str, ...] = ()
    """How the names of those for label 1, 2 and so on begin."""

    def read(self, path: Path) -> Volume:
        mask = read_mask(path, 0)
        label = 1 + [path.name.lower().startswith(name) for name in self.files].index(True)
        return self.relabelled(Volume(mask.data * label, mask.affine), path)


_MOTUM_MASKS = ("flair_seg_label1", "t1ce_seg_label2")
_MOTUM_MODALITY = "(?P<modality>flair|t1|t1ce|t2)"
_MOTUM_ON_DATAVERSE = r"/(?P<case>\d{3}-(?P<tumour>[^/]+)-(?P<site>[a-z]+))/"

_MOTUM = Layout(
    name="motum",
    marker="_seg_label",
    images=(
        r"/(?P<case>sub-\d+)/anat/(?P=case)_" + _MOTUM_MODALITY,
        _MOTUM_ON_DATAVERSE + _MOTUM_MODALITY,
    ),
    masks=tuple(
        f"{case}({'|'.join(_MOTUM_MASKS)})"
        for case in (r"/(?P<case>sub-\d+)/", _MOTUM_ON_DATAVERSE)
    ),
    modalities=STRUCTURAL,
    study="{site}",
    metadata=("tumour",),
    subject_table="/participants",
    incomplete=("sub-0030", "sub-0031", "sub-0032"),
    several_masks=True,
    least_masks=len(_MOTUM_MASKS),
    mask_rule=_LabelByFile(files=_MOTUM_MASKS),
    labels={"non-enhancing": 1, "enhancing": 2},
    regions={"WT": (1, 2), "ET": (2,)},
    citation="Gong et al., Sci Data 2024",
)

LAYOUTS = (*_ATLAS, *_ISLES, *_BRATS, _MOTUM, _WMH_2017, *MULTIPLE_SCLEROSIS)
