"""What counts as one lesion, which lesions match, and which of them enter a mean."""

from dataclasses import dataclass
from typing import Literal

_AVERAGES = {
    "reference": ", false positives left out of means",
    "matched": ", means over matched pairs alone",
}


@dataclass(frozen=True)
class LesionRule:
    connectivity: Literal[6, 26] = 26
    dilation: int = 0
    """Steps by which reference lesions grow before they are joined and matched."""
    min_mm3: float = 0.0
    """Reference lesions of at most this volume are left out."""
    keeps_limit: bool = False
    """A lesion of just `min_mm3` stays in."""
    pairing: Literal["overlap", "iou", "dice"] = "overlap"
    """Many to many; one to one by falling IoU; or one to one for the highest sum of Dice."""
    min_iou: float = 0.0
    averages: Literal["all", "all-or-undefined", "reference", "matched"] = "all"
    """The lesions in a mean. `all-or-undefined` needs a reference lesion that is kept."""
    speck: tuple[float, Literal["voxels", "mm3"]] | None = None
    """If given, predicted lesions are joined by dilation too, and erased up to this size."""

    def __str__(self) -> str:
        pairing = {
            "overlap": "any overlap, many-to-many",
            "iou": f"one-to-one at IoU {self.min_iou:g} or more",
            "dice": "one-to-one for the highest sum of Dice",
        }
        text = f"{self.connectivity}-connected components, {pairing[self.pairing]}"
        if self.dilation:
            which = "both masks" if self.speck else "reference"
            text += f", {which} dilated by {self.dilation} voxel{'s' * (self.dilation > 1)}"
        if self.min_mm3:
            text += f", reference lesions {'from' if self.keeps_limit else 'over'}"
            text += f" {self.min_mm3:g} mm3"
        if self.speck:
            text += f", predicted lesions over {self.speck[0]:g} {self.speck[1]}"
        return text + _AVERAGES.get(self.averages, "")
