"""The data sets of multiple sclerosis. `Layout` explains the fields."""

from dataclasses import replace

from .layout import STRUCTURAL, Layout

# Users' own folders have names like these, so their letter case counts.
_MSLESSEG = (
    r"/(?P<part>train)/(?P<person>P\d+)/(?P<visit>T\d+)/(?P<case>(?P=person)_(?P=visit))_",
    r"/(?P<part>test)/(?P<person>P\d+)/(?P<case>(?P=person))_",
)
# The training set and the test set each number a centre's patients from 1.
_MSSEG = r"/((?P<part>Training|Testing)/)?(?P<site>Center_\d+)/(?P<patient>Patient_\d+)/"
_MSSEG_FLAT = r"/(?P<case>(?P<site>0[1378])\d{3}[a-z]{4})/"
_MSSEG_MODALITY = "(?P<modality>FLAIR|T1|T2|DP|GADO)"
_MSSEG_RATER = r"ManualSegmentation_(?P<rater>\d)"
_ISBI = r"/(?P<case>(?P<person>(training|test)\d\d)_(?P<visit>\d\d))_"

_MSSEG_2016 = Layout(
    name="msseg-2016",
    marker="_preprocessed",
    images=(f"{_MSSEG}Preprocessed_Data/{_MSSEG_MODALITY}_preprocessed",),
    masks=(_MSSEG + "Masks/Consensus",),
    raters=f"{_MSSEG}Masks/{_MSSEG_RATER}",
    is_consensus=True,
    modalities=(*STRUCTURAL, "pd"),
    spellings={"dp": "pd", "gado": "t1c"},
    case="{part}_{site}_{patient}",
    subject="{part}_{site}_{patient}",
    study="{site}",
    metadata=("part",),
    spare="/Raw_Data/.*|/Brain_Mask|/Mask_registered",
    citation="Commowick et al., Sci Rep 2018",
)


def _ljubljana(name: str, folder: str, image: str, mask: str) -> Layout:
    patient = rf"/cross_sectional/{folder}/(?P<case>patient\d+)/"
    return Layout(
        name=name,
        marker="patient",
        images=(patient + image,),
        masks=(patient + mask,),
        is_consensus=True,
        modalities=STRUCTURAL,
        spellings={"t1wks": "t1c", "t1post": "t1c"},
        subject_table="/cross_sectional/patient_info",
        spare=rf"/brainmask|/(?!{folder}/)(raw|MNI|coregistered\w*)/patient\d+/[^/]+",
        unaligned=("t1", "t1c", "t2") if folder == "raw" else (),
        citation="Lesjak et al., Neuroinformatics 2018",
    )


_AS_PUBLISHED = ("(?P<modality>FLAIR|T1W|T1WKS|T2W)", "consensus_gt")
# One repository holds all four forms of the same scans. The earliest that is there is read.
LJUBLJANA = (
    _ljubljana("ljubljana", "coregistered", *_AS_PUBLISHED),
    _ljubljana("ljubljana-resampled", "coregistered_resampled", *_AS_PUBLISHED),
    _ljubljana(
        "ljubljana-mni",
        "MNI",
        r"(?P<modality>FLAIR|T1|T1POST|T2)_N4_\w+_regtoMNI",
        r"GOLD_STANDARD_\w+_regtoMNI",
    ),
    _ljubljana("ljubljana-raw", "raw", *_AS_PUBLISHED),
)

MULTIPLE_SCLEROSIS = (
    Layout(
        name="mslesseg",
        marker="_flair",
        images=tuple(f"(?-i:{start}(?P<modality>FLAIR|T1|T2))" for start in _MSLESSEG),
        masks=tuple(f"(?-i:{start}MASK)" for start in _MSLESSEG),
        modalities=("t1", "t2", "flair"),
        telltale=("t1", "t2", "flair"),
        subject="{person}",
        metadata=("part", "visit"),
        citation="Guarnera et al., Sci Data 2025",
    ),
    _MSSEG_2016,
    replace(
        _MSSEG_2016,
        name="msseg-2016-flat",
        marker="flair",
        images=(
            f"{_MSSEG_FLAT}{_MSSEG_MODALITY}_preprocessed",
            f"{_MSSEG_FLAT}(3D)?{_MSSEG_MODALITY}",
        ),
        masks=(_MSSEG_FLAT + "Consensus",),
        raters=_MSSEG_FLAT + _MSSEG_RATER,
        case="{case}",
        subject="{case}",
        study="Center_{site}",
        metadata=(),
        unaligned=("t1", "t1c", "t2", "pd"),
    ),
    Layout(
        name="isbi-2015",
        marker="_pp",
        images=(_ISBI + "(?P<modality>flair|mprage|t2|pd)_pp",),
        masks=(_ISBI + "mask1",),
        raters=_ISBI + "mask(?P<rater>2)",
        modalities=("t1", "t2", "flair", "pd"),
        spellings={"mprage": "t1"},
        subject="{person}",
        metadata=("visit",),
        spare="/orig/[^/]+",
        citation="Carass et al., NeuroImage 2017",
        note="ISBI 2015 has two raters and no consensus. The reference is the first rater's mask.",
    ),
    *LJUBLJANA,
)
