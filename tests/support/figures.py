"""What a figure shows once it is printed."""

from itertools import combinations
from unittest.mock import patch

from matplotlib.text import Text

from lesionbench.leaderboard.plots.figure import paper_style

BETA, CHINESE = "β-VAE, p ≥ 0.5", "病灶分割网络"


def hard_names(count):
    long = (f"Multi-inputs U-Net WITH A BRAIN PARCELLATION, variant {n}" for n in range(count - 2))
    return [BETA, CHINESE, *long]


def printed_texts(figure):
    """Each text that is really drawn, with its box in inches."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer).transformed(inches)

    inches = figure.dpi_scale_trans.inverted()
    with paper_style(), patch.object(Text, "draw", record):
        figure.draw_without_rendering()
    return boxes


def assert_legible(figure, width, height):
    """It fits the size, and its text is at least 7 pt, inside it and clear of other text."""
    across, down = figure.get_size_inches()
    assert across <= width and down <= height + 1e-9
    boxes = printed_texts(figure)
    assert min(text.get_size() for text in boxes) >= 7
    cut = [t for t, b in boxes.items() if b.x0 < 0 or b.y0 < 0 or b.x1 > across or b.y1 > down]
    assert not cut, cut
    touching = [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
    assert not touching, touching
