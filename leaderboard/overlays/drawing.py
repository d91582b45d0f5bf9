"""Pictures of a scan with its reference and a prediction. The patient's left is on the left."""

from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from ...datasets.images.alignment import same_grid
from ...datasets.images.volume import Array, Volume
from ...errors import InputError
from .slices import PLANES, PlaneName, corners, lesion_centre, planes_through, to_world

# Blue, amber and magenta stay apart under every common colour blindness, and on grey.
FOUND, MISSED, FALSE = "#4da3ff", "#ffc233", "#f0368d"
LEGEND = (("found", FOUND), ("missed", MISSED), ("false positive", FALSE))

_FILL_OPACITY = 0.45
_LETTERING = "#e6e6e6"
_BAND = "#22262c"
_DIVIDER_GREY = 90
_MOST_SAMPLED_SIDE = 96
_HEAD_MARGIN_MM = 10


class AwayFromScanError(InputError):
    """A picture would show the mask afloat on black."""

    def __init__(self) -> None:
        super().__init__(
            "by their headers, the reference mask lies away from its scan. "
            "`bench data check` names the files."
        )


class CaseView:
    """One case cut through its largest lesion, on which any number of predictions can be drawn.

    The volumes may lie on different grids. Without a scan, the masks are drawn on black. With an
    empty reference, the planes pass through the largest lesion of `fallback`. With `through`, they
    pass through that world point.
    """

    def __init__(
        self,
        scan: Volume | None,
        reference: Volume,
        *,
        fallback: Volume | None = None,
        through: Array | None = None,
        pixels: int = 320,
        planes: tuple[PlaneName, ...] = PLANES,
    ) -> None:
        grid = reference.grid
        extent, window = (corners(grid), (0.0, 1.0)) if scan is None else head_and_window(scan)
        point, middle = lesion_centre(reference), to_world(grid, np.array(grid.shape) // 2)
        if scan is not None and not same_grid(scan.grid, grid):
            _require_within(*((middle, corners(scan.grid)) if point is None else (point, extent)))
        if through is not None:
            point = through
        if point is None and fallback is not None:
            point = lesion_centre(fallback)
        if point is None:
            point = middle
        self._planes = planes_through(point, grid, pixels, np.vstack([extent, point]), planes)
        self._references = [plane.sample(reference, labels=True) != 0 for plane in self._planes]
        self._greys = [
            np.zeros((pixels, pixels))
            if scan is None
            else np.interp(np.nan_to_num(plane.sample(scan)), window, (0, 255))
            * plane.covered_by(scan.grid)
            for plane in self._planes
        ]

    def draw(self, prediction: Volume | None = None, *, lettered: bool = True) -> Image.Image:
        """The planes side by side. Without a prediction, the whole reference is amber."""
        matrices: list[Array] = []
        for plane, grey, reference in zip(self._planes, self._greys, self._references, strict=True):
            predicted = np.zeros_like(reference)
            if prediction is not None:
                predicted = plane.sample(prediction, labels=True) != 0
            rgb = np.repeat(grey[..., None], 3, axis=2)
            _paint(rgb, reference & predicted, FOUND)
            _paint(rgb, reference & ~predicted, MISSED)
            _paint(rgb, predicted & ~reference, FALSE)
            if matrices:
                rgb[:, 0] = _DIVIDER_GREY
            matrices.append(
                np.asarray(_lettered(rgb, plane.sides))
                if lettered
                else np.rint(rgb).astype(np.uint8)
            )
        return Image.fromarray(np.hstack(matrices))


def thumbnail(scan: Volume | None, mask: Volume, pixels: int = 160) -> bytes:
    """A PNG of three planes through the largest lesion, with the mask in amber."""
    buffer = BytesIO()
    CaseView(scan, mask, pixels=pixels).draw().save(buffer, "png")
    return buffer.getvalue()


def stacked(rows: Sequence[tuple[str, Image.Image]]) -> Image.Image:
    """Pictures of one size, each under a line that says what it shows."""
    band = 26
    width, height = rows[0][1].size
    page = Image.new("RGB", (width, len(rows) * (band + height)))
    pen = ImageDraw.Draw(page)
    for number, (heading, picture) in enumerate(rows):
        top = number * (band + height)
        pen.rectangle((0, top, width, top + band - 1), fill=_BAND)
        pen.text((13, top + band / 2), " ".join(heading.split()), _LETTERING, _font(16), "lm")
        page.paste(picture, (0, top + band))
    return page


def captioned(picture: Image.Image, title: str, notes: Sequence[str] = ()) -> Image.Image:
    """A picture that can stand alone: with a title, the colours' key and lines of credit."""
    margin, leading = 14, 19
    lines = [line for note in notes for line in _wrapped(note, picture.width - 2 * margin, 12)]
    top = 40
    bottom = top + picture.height + 6
    page = Image.new("RGB", (picture.width, bottom + 28 + leading * len(lines) + 4))
    page.paste(picture, (0, top))
    pen = ImageDraw.Draw(page)
    pen.text((margin, 12), " ".join(title.split()), fill="white", font=_font(16))
    left = float(margin)
    for label, colour in LEGEND:
        pen.rectangle((left, bottom + 3, left + 11, bottom + 14), fill=colour)
        pen.text((left + 18, bottom), label, fill=_LETTERING, font=_font(13))
        left += 42 + _font(13).getlength(label)
    for number, line in enumerate(lines):
        pen.text((margin, bottom + 26 + leading * number), line, fill="#a8a8a8", font=_font(12))
    return page


def _wrapped(text: str, width: int, size: int) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and _font(size).getlength(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _require_within(point: Array, extent: Array) -> None:
    beyond_mm = np.maximum(extent.min(axis=0) - point, point - extent.max(axis=0))
    if beyond_mm.max() > _HEAD_MARGIN_MM:
        raise AwayFromScanError


def head_and_window(scan: Volume) -> tuple[Array, tuple[float, float]]:
    """World points that span the head, and the intensities to show as black and white."""
    steps = np.array([-(-side // _MOST_SAMPLED_SIDE) for side in scan.data.shape])
    coarse = np.nan_to_num(scan.data[:: steps[0], :: steps[1], :: steps[2]], posinf=0, neginf=0)
    filled = coarse[coarse != coarse.flat[0]]
    low, high = np.percentile(filled if filled.size else coarse, (0.5, 99.5))
    if low > 0 or high <= low:
        low = min(float(coarse.min()), 0.0)
    head = np.argwhere((coarse > low + 0.2 * (high - low)) & (coarse != coarse.flat[0]))
    if len(head) < 0.2 * filled.size:  # Only something very bright passed, such as a tumour.
        head = np.argwhere(coarse != coarse.flat[0])
    extent = to_world(scan.grid, head * steps) if len(head) > 100 else corners(scan.grid)
    return extent, (float(low), float(high if high > low else low + 1))


def _paint(rgb: Array, region: Array, colour: str) -> None:
    from scipy.ndimage import binary_erosion

    ink = np.array(ImageColor.getrgb(colour), dtype=float)
    rgb[region] += _FILL_OPACITY * (ink - rgb[region])
    rgb[region & ~binary_erosion(region)] = ink


def _lettered(rgb: Array, sides: tuple[str, str]) -> Image.Image:
    matrix = Image.fromarray(rgb.round().astype(np.uint8))
    pen = ImageDraw.Draw(matrix)
    font = _font(max(11, matrix.width // 20))
    inset = max(3, matrix.width // 24)
    for letter, left, anchor in zip(
        sides, (inset, matrix.width - inset), ("lt", "rt"), strict=True
    ):
        pen.text((left, inset), letter, _LETTERING, font, anchor, stroke_width=1, stroke_fill=0)
    return matrix


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    # Pillow's own font has few letters. This finds matplotlib's without the cost of importing it.
    spec = find_spec("matplotlib")
    assert spec and spec.origin
    folder = Path(spec.origin).parent / "mpl-data" / "fonts" / "ttf"
    return ImageFont.truetype(folder / "DejaVuSans.ttf", size)
