"""Synthetic images of a brain and its lesion, as one simulated study acquires them."""

from dataclasses import dataclass

import numpy as np

from ..images.volume import Array
from .anatomy import Brain, smooth_noise
from .lesions import Lesion

_TISSUES = ("fluid", "grey", "white", "scar", "infarct", "oedema", "enhancing", "necrosis")
_BRIGHTNESS = {
    "t1": (0.22, 0.66, 1.00, 0.60, 0.62, 0.68, 0.62, 0.42),
    "t1c": (0.22, 0.68, 1.00, 0.60, 0.62, 0.70, 1.55, 0.42),
    "t2": (2.60, 1.35, 1.00, 1.80, 1.65, 1.95, 1.60, 2.35),
    "flair": (0.25, 1.22, 1.00, 1.70, 1.55, 1.75, 1.55, 1.15),
    "dwi": (0.30, 1.18, 1.00, 1.25, 1.95, 1.15, 1.20, 0.60),
    "pd": (1.20, 1.22, 1.00, 1.35, 1.30, 1.35, 1.30, 1.30),
}
# A plaque's brightness comes without a random draw, which would change all later draws.
_PLAQUE = {"t1": 0.65, "t1c": 0.65, "t2": 1.95, "flair": 1.80, "dwi": 1.25, "pd": 1.55}
_PLAQUE |= {"adc": 1.15, "fa": 0.28}
# Diffusion maps are measurements, with no gain or bias: mean diffusivity in µm²/ms, and anisotropy.
_DIFFUSION = {
    "adc": (3.00, 0.85, 0.74, 1.35, 0.36, 1.40, 1.10, 1.90),
    "fa": (0.05, 0.15, 0.55, 0.14, 0.12, 0.18, 0.15, 0.07),
}


@dataclass(frozen=True)
class Study:
    name: str
    contrast: float
    """An exponent on brightness: above 1 the tissues lie further apart."""
    noise: float
    bias: float
    lesion_scale: float
    gain: float


def acquire(
    modality: str, brain: Brain, lesion: Lesion, study: Study, random: np.random.Generator
) -> Array:
    """A brain-only magnitude image with a bias field and Rician noise, or a diffusion map."""
    if modality in _DIFFUSION:
        return _diffusion_map(modality, brain, lesion, study, random)
    brightness = {
        tissue: value**study.contrast * random.normal(1, 0.02)
        for tissue, value in zip(_TISSUES, _BRIGHTNESS[modality], strict=True)
    }
    brightness["plaque"] = _PLAQUE[modality] ** study.contrast
    image = sum(brightness[name] * getattr(brain, name) for name in ("fluid", "grey", "white"))
    image = image * (1 - sum(lesion.tissues.values()))
    texture = 1 + 0.06 * smooth_noise(random, 6)
    for tissue, share in lesion.tissues.items():
        image += brightness[tissue] * share * texture
    image *= np.exp(study.bias * smooth_noise(random, 70))
    real, imaginary = study.noise * random.standard_normal((2, *image.shape), dtype=np.float32)
    magnitude = np.hypot(image + real, imaginary) * study.gain
    return np.asarray(np.maximum(np.rint(magnitude), 1) * brain.inside, dtype=np.int16)


def _diffusion_map(
    modality: str, brain: Brain, lesion: Lesion, study: Study, random: np.random.Generator
) -> Array:
    """White matter varies from place to place, alike in everyone. Noise is skewed to the right."""
    value = dict(zip(_TISSUES, _DIFFUSION[modality], strict=True), plaque=_PLAQUE[modality])
    x, y, z = brain.position_mm
    tracts = 1 + (0.25 if modality == "fa" else -0.1) * np.cos(x / 14) * np.cos(y / 25 + z / 18)
    image = value["fluid"] * brain.fluid + value["grey"] * brain.grey
    image = (image + value["white"] * brain.white * tracts) * (1 - sum(lesion.tissues.values()))
    image += sum(value[tissue] * share for tissue, share in lesion.tissues.items())
    image *= np.exp(study.noise * random.standard_normal(image.shape, dtype=np.float32))
    return np.asarray(np.round(image, 3) * brain.inside, dtype=np.float32)
