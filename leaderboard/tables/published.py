"""Figures as three papers report them, on their own data sets and by their own protocols."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Paper:
    citation: str
    rows: tuple[tuple[str, ...], ...]
    """Method, data set and protocol, then Dice, precision, recall, HD and ASSD as printed, but
    with percentages as fractions. What a paper does not give is empty."""


COLUMNS = ("Dice", "Precision", "Recall", "HD (mm)", "ASSD (mm)")

_ATLAS = "ATLAS, 229 scans, 5-fold"
_TO_ATLAS = "Trained on KES + MCW (45), tested on ATLAS (54)"
_FROM_ATLAS = "Trained on ATLAS (54), tested on KES + MCW (45)"
_POOLED = "KES + MCW + ATLAS, 99 scans, 5-fold"
_DICE_ONLY = ("",) * 4

PAPERS = (
    Paper(
        "Zhang, Wu, Liu, Chen, Wu and Tang. MI-UNet: Multi-Inputs UNet Incorporating Brain "
        "Parcellation for Stroke Lesion Segmentation From T1-Weighted Magnetic Resonance Images. "
        "IEEE Journal of Biomedical and Health Informatics 25(2), 2021.",
        (
            ("3D MI-UNet", _ATLAS, "0.5672", "0.6545", "0.5938", "23.94", "7.00"),
            ("3D U-Net", _ATLAS, "0.5296", "0.6090", "0.5497", "38.80", "10.33"),
            ("2D MI-UNet", _ATLAS, "0.4945", "0.5669", "0.5237", "51.93", "12.99"),
            ("2D U-Net", _ATLAS, "0.4554", "0.5065", "0.5131", "65.30", "20.63"),
        ),
    ),
    Paper(
        "Xue, Farhat, Boukrina, Barrett, Binder, Roshan and Graves. A multi-path 2.5 dimensional "
        "convolutional neural network system for segmenting stroke lesions in brain MRI images. "
        "NeuroImage: Clinical 25:102118, 2020. Figures as in the preprint, arXiv:1905.10835.",
        (
            ("Multi-path 2.5D", _TO_ATLAS, "0.54", *_DICE_ONLY),
            ("DeepMedic", _TO_ATLAS, "0.47", *_DICE_ONLY),
            ("Multi-path 2.5D", _FROM_ATLAS, "0.47", *_DICE_ONLY),
            ("DeepMedic", _FROM_ATLAS, "0.37", *_DICE_ONLY),
            ("Multi-path 2.5D", _POOLED, "0.62", *_DICE_ONLY),
            ("DeepMedic", _POOLED, "0.54", *_DICE_ONLY),
        ),
    ),
    Paper(
        "Kamnitsas, Ledig, Newcombe, Simpson, Kane, Menon, Rueckert and Glocker. Efficient "
        "multi-scale 3D CNN with fully connected CRF for accurate brain lesion segmentation. "
        "Medical Image Analysis 36:61–78, 2017.",
        (
            (
                "DeepMedic, ensemble + CRF", "ISLES 2015 SISS, 36 test scans",
                "0.59", "0.68", "0.60", "39.61", "7.87",
            ),
            (
                "DeepMedic, ensemble + CRF", "Traumatic brain injury, 61 scans, 5-fold",
                "0.645", "0.698", "0.639", "52.38", "3.72",
            ),
            (
                "DeepMedic, ensemble + CRF", "BRATS 2015, whole tumour, 110 test scans",
                "0.849", "0.853", "0.877", "", "",
            ),
        ),
    ),
)  # fmt: skip
