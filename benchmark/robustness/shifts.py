"""The ways in which a scan is degraded, and their strengths."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError, unknown_choice

# Raise it whenever a shift's result changes: folders of two versions cannot be compared.
VERSION = 1
MISSING = "missing-modality"


@dataclass(frozen=True)
class Shift:
    title: str
    strengths: tuple[float, ...]
    unit: str
    """As it follows a number."""
    meaning: str


SHIFTS = {
    "noise": Shift("Noise", (5, 10, 20), "%", "σ against tissue level"),
    "bias-field": Shift("Bias field", (20, 40, 80), "%", "range of gain in the head"),
    "motion": Shift("Motion", (2, 4, 8), " mm", "moves in mm and degrees"),
    "ghosting": Shift("Ghosting", (10, 20, 40), "%", "ghost against image"),
    "thick-slices": Shift("Thick slices", (3, 6, 9), " mm", "slice thickness"),
    "contrast": Shift("Contrast", (1.25, 1.5, 2), "", "gamma, or its inverse"),
    "rotation": Shift("Rotation", (5, 10, 20), "°", "angle"),
    MISSING: Shift("Missing modality", (), "", "each in turn"),
}


@dataclass(frozen=True)
class Condition:
    """One shift at one strength, or the loss of one modality."""

    shift: str
    strength: float | None = None
    modality: str | None = None

    @property
    def name(self) -> str:
        return f"{self.shift}-{self.modality or f'{self.strength:g}'}"

    @property
    def label(self) -> str:
        return self.modality or f"{self.strength:g}{SHIFTS[self.shift].unit}"


def shift_names(typed: str | Sequence[str]) -> list[str]:
    words = typed.split(",") if isinstance(typed, str) else typed
    names = ["-".join(word.casefold().replace("_", " ").split()) for word in words if word.strip()]
    if not names:
        raise InputError(f"--shifts names no shift. Choices: {', '.join(SHIFTS)}.")
    for name in names:
        if name not in SHIFTS:
            raise unknown_choice("shift", name, SHIFTS)
    return [name for name in SHIFTS if name in names]


def conditions_of(shifts: Sequence[str], modalities: Sequence[str]) -> list[Condition]:
    """A model of one modality has none to spare."""
    graded = [Condition(name, level) for name in shifts for level in SHIFTS[name].strengths]
    spared = modalities if MISSING in shifts and len(modalities) > 1 else ()
    return [*graded, *(Condition(MISSING, modality=modality) for modality in spared)]
