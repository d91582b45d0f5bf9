"""Writes a synthetic data set to a folder."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..images.volume import Volume
from ..images.volume_io import write_volume
from . import lesions
from .anatomy import deformed_brain, demo_grid
from .scanner import Study, acquire

_STUDIES = {
    study.name: study
    for study in (
        Study("alpha", contrast=1.0, noise=0.03, bias=0.03, lesion_scale=1.6, gain=800),
        Study("beta", contrast=0.7, noise=0.05, bias=0.06, lesion_scale=1.0, gain=220),
        Study("gamma", contrast=1.3, noise=0.07, bias=0.09, lesion_scale=0.5, gain=3000),
    )
}
# Each disease with its median lesion volume in ml, and the spread of that volume's logarithm.
_DISEASES = {
    "chronic stroke": (lesions.chronic_stroke, 14.0, 0.9),
    "acute stroke": (lesions.acute_stroke, 10.0, 0.9),
    "glioma": (lesions.glioma, 55.0, 0.4),
    "stroke": (lesions.stroke, 25.0, 0.6),
    "multiple sclerosis": (lesions.multiple_sclerosis, 6.0, 0.5),
    "healthy": (lesions.healthy, 0.0, 0.0),
}


def write_case(
    folder: Path,
    disease: str,
    study_name: str,
    modalities: Iterable[str],
    seed: list[int],
    *,
    visit: int = 0,
    size: float = 1.0,
) -> None:
    """One subject's images and `mask.nii.gz`, which depend on the arguments alone.

    Another `visit` scans the same brain again, and `size` multiplies its lesion's volume.
    """
    random = np.random.default_rng(seed)
    study = _STUDIES[study_name]
    grow, median_ml, spread = _DISEASES[disease]
    brain = deformed_brain(random)
    volume_ml = min(median_ml * study.lesion_scale * random.lognormal(0, spread), 130)
    lesion = grow(brain, random, size * volume_ml)
    if visit:
        random = np.random.default_rng([*seed, visit])
    affine = demo_grid().affine
    write_volume(folder / "mask.nii.gz", Volume(lesion.labels, affine))
    for modality in modalities:
        image = acquire(modality, brain, lesion, study, random)
        write_volume(folder / f"{modality}.nii.gz", Volume(image, affine))
