"""The template's anatomy, carried onto a scan by LDDMM. See docs/methods/shared/parcellation.md."""

from .labels import GREY_MATTER, VENTRICLE, WHITE_MATTER, template_labels
from .registration import Registration, parcellate, register

__all__ = [
    "GREY_MATTER",
    "VENTRICLE",
    "WHITE_MATTER",
    "Registration",
    "parcellate",
    "register",
    "template_labels",
]
