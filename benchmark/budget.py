"""How much an interactive method may ask of its user."""

from dataclasses import dataclass

from ..errors import InputError


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The prompts for one scan. By default, one click inside each of the ten largest lesions."""

    lesions: int | None = 10
    """So many of the largest lesions are marked. None marks them all."""
    every_slice: bool = False
    """A click in each piece of such a lesion on each axial slice, instead of one for the whole."""
    radius: bool = False
    """Each click is central, and has the radius of a ball or disc as large as what it marks."""
    points_per_label: int = 0
    """Further clicks inside each lesion label that the scan has."""

    def __post_init__(self) -> None:
        if (self.lesions is not None and self.lesions < 1) or self.points_per_label < 0:
            raise InputError(
                f"{self!r} cannot be met. Give `lesions` as 1 or more, or None for all, and "
                "`points_per_label` as 0 or more."
            )

    def __str__(self) -> str:
        lesions = {None: "every lesion", 1: "the largest lesion"}.get(
            self.lesions, f"each of the {self.lesions} largest lesions"
        )
        points = f"{self.points_per_label} point{'s' * (self.points_per_label > 1)}"
        return (
            f"one click{' with a radius' * self.radius} in "
            + (f"each piece of {lesions} on every axial slice" if self.every_slice else lesions)
            + (f", and {points} in each lesion label" if self.points_per_label else "")
        )
