"""Figures as a page links to them."""

from dataclasses import dataclass
from pathlib import Path

from ..plots.figure import PaperFigure


@dataclass(frozen=True)
class SavedFigure:
    stem: str
    """Its address from the board's folder, without extension."""
    tab: str
    title: str
    pixels: tuple[int, int]
    region: str = ""
    """Empty if it is of the whole board."""


def saved_figure(
    figure: PaperFigure, folder: Path, name: str, tab: str, region: str = ""
) -> SavedFigure:
    figure.save(folder / "figures" / name)
    return SavedFigure(f"figures/{name}", tab, figure.title, figure.pixels, region)
