"""The works whose details have been checked. A field that could not be checked is left out."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Work:
    key: str
    kind: str
    fields: Mapping[str, str]
    """BibTeX's, as plain text."""


def _work(kind: str, key: str, authors: str, title: str, year: int, **more: str) -> Work:
    """`authors` are surnames, between commas."""
    fields = {"author": authors.replace(", ", " and "), "title": title, **more, "year": str(year)}
    return Work(f"{key}{year}", kind, {name: text for name, text in fields.items() if text})


def _article(
    key: str, authors: str, title: str, journal: str, place: str, year: int, doi: str = ""
) -> Work:
    volume, pages = place.split(":")
    where = {"journal": journal, "volume": volume, "pages": pages, "doi": doi}
    return _work("article", key, authors, title, year, **where)


def _chapter(key: str, authors: str, title: str, pages: str = "", number: int = 0) -> Work:
    where = {
        "booktitle": "Brainlesion: Glioma, Multiple Sclerosis, Stroke and Traumatic Brain Injuries",
        "editor": "Crimi and Menze and Maier and Reyes and Handels",
        "series": "LNCS",
        "volume": "9556",
        "pages": pages,
        "publisher": "Springer",
        "doi": f"10.1007/978-3-319-30858-6_{number}" if number else "",
    }
    return _work("incollection", key, authors, title, 2016, **where)


# fmt: off
WILCOXON = _article(
    "wilcoxon", "Wilcoxon", "Individual comparisons by ranking methods",
    "Biometrics Bulletin", "1:80–83", 1945, "10.2307/3001968",
)
HOLM = _article(
    "holm", "Holm", "A simple sequentially rejective multiple test procedure",
    "Scandinavian Journal of Statistics", "6:65–70", 1979,
)
NNUNET = _article(
    "isensee", "Isensee, Jaeger, Kohl, Petersen, Maier-Hein",
    "nnU-Net: a self-configuring method for deep learning-based biomedical image segmentation",
    "Nature Methods", "18:203–211", 2021, "10.1038/s41592-020-01008-z",
)
XUE = _article(
    "xue", "Xue, Farhat, Boukrina, Barrett, Binder, Roshan, Graves",
    "A multi-path 2.5 dimensional convolutional neural network system for segmenting stroke "
    "lesions in brain MRI images", "NeuroImage: Clinical", "25:102118", 2020,
)
_DEEPMEDIC = _article(
    "kamnitsas", "Kamnitsas, Ledig, Newcombe, Simpson, Kane, Menon, Rueckert, Glocker",
    "Efficient multi-scale 3D CNN with fully connected CRF for accurate brain lesion segmentation",
    "Medical Image Analysis", "36:61–78", 2017,
)
_ISLES_2015 = _article(
    "maier", "Maier, others",
    "ISLES 2015 - A public evaluation benchmark for ischemic stroke lesion segmentation from "
    "multispectral MRI", "Medical Image Analysis", "35:250–269", 2017,
    "10.1016/j.media.2016.07.009",
)
_ISLES_2022 = _article(
    "hernandezpetzsche", "Hernandez Petzsche, de la Rosa, Hanning, others",
    "ISLES 2022: A multi-center magnetic resonance imaging stroke lesion segmentation dataset",
    "Scientific Data", "9:762", 2022, "10.1038/s41597-022-01875-5",
)
_ATLAS_2 = _article(
    "liew", "Liew, Lo, Donnelly, others",
    "A large, curated, open-source stroke neuroimaging dataset to improve lesion segmentation "
    "algorithms", "Scientific Data", "9:320", 2022, "10.1038/s41597-022-01401-7",
)
_MEDPY = Work(
    "medpy", "misc",
    {"author": "Maier", "title": "MedPy 0.5.2", "howpublished": "https://github.com/loli/medpy"},
)

OF_DATASETS = {
    "Maier et al., Med Image Anal 2017": _ISLES_2015,
    "Hernandez Petzsche et al., Sci Data 2022": _ISLES_2022,
    "Liew et al., Sci Data 2022": _ATLAS_2,
    "Liew et al., Sci Data 2018": _article(
        "liew", "Liew, Anglin, Banks, others",
        "A large, open source dataset of stroke anatomical brain images and manual lesion "
        "segmentations", "Scientific Data", "5:180011", 2018, "10.1038/sdata.2018.11",
    ),
    "Menze et al., IEEE TMI 2015": _article(
        "menze", "Menze, Jakab, Bauer, Kalpathy-Cramer, Farahani, Kirby, others",
        "The Multimodal Brain Tumor Image Segmentation Benchmark (BRATS)",
        "IEEE Transactions on Medical Imaging", "34:1993–2024", 2015, "10.1109/TMI.2014.2377694",
    ),
}
"""By the citation that a layout gives its data set."""

OF_CONVENTIONS: dict[str, tuple[str, Work | None]] = {
    "medpy": ("MedPy 0.5.2", _MEDPY),
    "monai": ("MONAI 1.6.2", _work(
        "misc", "cardoso", "Cardoso, Li, Brown, others",
        "MONAI: An open-source framework for deep learning in healthcare", 2022,
        howpublished="arXiv:2211.02701",
    )),
    "deepmind": ("the library surface-distance 0.1", _work(
        "misc", "nikolov", "Nikolov, Blackwell, Zverovitch, others",
        "Deep learning to achieve clinically applicable segmentation of head and neck anatomy for "
        "radiotherapy", 2018, howpublished="arXiv:1809.04430",
    )),
    "isles15": ("ISLES 2015", _ISLES_2015),
    "isles22": ("ISLES 2022", _ISLES_2022),
    "atlas": ("the ATLAS 2.0 challenge", _ATLAS_2),
    "isles26": ("ISLES 2026", None),
    "brats23": ("BraTS 2023", None),
    "brats24": ("BraTS 2024", None),
    "brats26": ("BraTS 2026", None),
}
"""What each follows, and where that is described."""

OF_BASELINES = {
    "nnunet": NNUNET,
    "multipath-25d": XUE,
    "deepmedic": _DEEPMEDIC,
    "deepmedic-forest": _DEEPMEDIC,
    "ali": _article(
        "seghier", "Seghier, Ramlackhansingh, Crinion, Leff, Price",
        "Lesion identification using unified segmentation-normalisation models and fuzzy "
        "clustering", "NeuroImage", "41:1253–1266", 2008,
    ),
    "clusterize": _article(
        "dehaan", "de Haan, Clas, Juenger, Wilke, Karnath",
        "Fast semi-automated lesion demarcation in stroke", "NeuroImage: Clinical", "9:69–74", 2015,
    ),
    "dense-unet": _article(
        "li", "Li, Chen, Qi, Dou, Fu, Heng",
        "H-DenseUNet: hybrid densely connected UNet for liver and tumor segmentation from CT "
        "volumes", "IEEE Transactions on Medical Imaging", "37:2663–2674", 2018,
    ),
    "lesion-gnb": _article(
        "griffis", "Griffis, Allendorfer, Szaflarski",
        "Voxel-based Gaussian naive Bayes classification of ischemic stroke lesions in individual "
        "T1-weighted MRI scans", "Journal of Neuroscience Methods", "257:97–108", 2016,
    ),
    "linda": _article(
        "pustina", "Pustina, Coslett, Turkeltaub, Tustison, Schwartz, Avants",
        "Automated segmentation of chronic stroke lesions using LINDA: Lesion identification with "
        "neighborhood data analysis", "Human Brain Mapping", "37:1405–1421", 2016,
    ),
    "msdf-net": _article(
        "liu", "Liu, Yang, Qi, Dong, Liu, Liu, Wang, Wang",
        "MSDF-Net: Multi-Scale Deep Fusion Network for Stroke Lesion Segmentation",
        "IEEE Access", "7:178486–178495", 2019,
    ),
    "res-unet": _article(
        "zhang", "Zhang, Liu, Wang", "Road extraction by deep residual U-Net",
        "IEEE Geoscience and Remote Sensing Letters", "15:749–753", 2018,
    ),
    "uresnet": _article(
        "guerrero",
        "Guerrero, Qin, Oktay, Bowles, Chen, Joules, Wolz, Valdes-Hernandez, Dickie, Wardlaw, "
        "Rueckert",
        "White matter hyperintensity and stroke lesion segmentation and differentiation using "
        "convolutional neural networks", "NeuroImage: Clinical", "17:918–934", 2018,
    ),
    "deeplab-v3plus": _work(
        "inproceedings", "chen", "Chen, Zhu, Papandreou, Schroff, Adam",
        "Encoder-decoder with atrous separable convolution for semantic image segmentation", 2018,
        booktitle="ECCV", pages="801–818",
    ),
    "x-net": _work(
        "inproceedings", "qi", "Qi, Yang, Li, Liu, Wang, Liu, Wang",
        "X-Net: Brain Stroke Lesion Segmentation Based on Depthwise Separable Convolution and "
        "Long-range Dependencies", 2019, booktitle="MICCAI", pages="247–255",
    ),
    "generic-feature-forest": _chapter(
        "maier", "Maier, Wilms, Handels",
        "Image Features for Brain Lesion Segmentation Using Random Forests",
    ),
    "small-kernel-patch-cnn": _chapter(
        "pereira", "Pereira, Pinto, Alves, Silva",
        "Deep Convolutional Neural Networks for the Segmentation of Gliomas in Multi-sequence MRI",
        "131–143", 12,
    ),
    "glistr-boost": _chapter(
        "bakas", "Bakas, others",
        "GLISTRboost: Combining Multimodal MRI Segmentation, Registration, and Biophysical Tumor "
        "Growth Modeling with Gradient Boosting Machines for Glioma Segmentation", "144–155", 13,
    ),
    "two-path-cascade-cnn": _chapter(
        "havaei", "Havaei, Dutil, Pal, Larochelle, Jodoin",
        "A Convolutional Neural Network Approach to Brain Tumor Segmentation", "195–208", 17,
    ),
    "forest-contextual-clustering": _chapter(
        "halme", "Halme, Korvenoja, Salli",
        "ISLES (SISS) Challenge 2015: Segmentation of Stroke Lesions Using Spatial Normalization, "
        "Random Forest Classification and Contextual Clustering", "211–221", 18,
    ),
    "weighted-fcm-level-set": _chapter(
        "feng", "Feng, Zhao, Huang",
        "Segmentation of Ischemic Stroke Lesions in Multi-spectral MR Images Using Weighting "
        "Suppressed FCM and Three Phase Level Set", "233–245", 20,
    ),
    "crbm-lesion-gmm": _chapter("puonti", "Puonti, Van Leemput", "", "9–20", 2),
    "longitudinal-growth-graphcut": _chapter("alberts", "Alberts, others", "", "69–79", 7),
    "bayes-lesion-masked-registration": _chapter("renard", "Renard, others", "", "91–103", 9),
    "em-convex-level-set": _chapter("haeck", "Haeck, others", "", "246–253", 21),
}
# fmt: on
