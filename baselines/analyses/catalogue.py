"""The analyses by id, known without importing them."""

from typing import Any

from ...errors import InputError

CONNECTOME = "tractography-connectome-svm"
CONTRAST = "histology-contrast-score"

_INPUTS_AND_CITATIONS = {
    CONTRAST: (
        ["aligned images", "stains or tissue masks"],
        "Balbastre et al., BrainLes 2015, LNCS 9556",
    ),
    CONNECTOME: (
        ["streamlines or connectivity matrices", "two groups"],
        "Fiber Tracking in Traumatic Brain Injury, BrainLes 2015, LNCS 9556",
    ),
}


def describe_analyses() -> dict[str, dict[str, Any]]:
    """Each analysis by id, as `bench methods` shows it."""
    return {
        name: {
            "id": name,
            "aliases": [],
            "kind": "analysis",
            "inputs": inputs,
            "citation": citation,
            "source": "built-in",
            "evidence": "checked on synthetic data only",
            "profiles": {},
        }
        for name, (inputs, citation) in _INPUTS_AND_CITATIONS.items()
    }


def refuse_analysis(method: str) -> None:
    """For commands that need a method which segments."""
    name = method.strip().casefold()
    if name in _INPUTS_AND_CITATIONS:
        raise InputError(f"{name} is an analysis and makes no masks. Run: bench analyse {name}")
