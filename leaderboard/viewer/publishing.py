"""Putting the viewer, with every case, in a static site."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from ...benchmark.progress import Progress
from ...benchmark.results.wording import counted
from ...errors import listing
from ..overlays.datasets import Datasets
from ..tables.boards import Board
from .assets import page_files
from .content import CATALOG, BoardContent, catalog_script, is_error


def write_viewer(
    site: Path, folders: Mapping[Board, str], datasets: Datasets, progress: Progress
) -> tuple[dict[Board, str], dict[Board, list[str]]]:
    """Write `site/viewer`, for boards whose pages lie in `folders`.

    Returns the address, from the site's root, of each board that is in it, and what the author
    must know of every board.
    """
    files, viewer = page_files(), site / "viewer"
    shown: list[BoardContent] = []
    links, notes = {}, {}
    for board, folder in folders.items():
        dataset = datasets.of(board)
        if isinstance(dataset, str):
            notes[board] = [f"Left out. The viewer: {dataset}"]
            continue
        content = BoardContent(board, dataset, pages=f"../{folder}")
        notes[board] = _write_cases(content, viewer / str(len(shown)), progress)
        links[board] = f"viewer/index.html#board={len(shown)}"
        shown.append(content)
    if shown:
        (viewer / CATALOG).write_bytes(catalog_script(shown))
        for name, path in files.items():
            shutil.copyfile(path, viewer / name)
    return links, notes


def _write_cases(content: BoardContent, folder: Path, progress: Progress) -> list[str]:
    size, incomplete = 0, {}
    for number in progress.track(range(len(content.cases)), "Viewer"):
        (folder / str(number)).mkdir(parents=True)
        for name, make in content.files_of(number):
            script = make()
            size += (folder / str(number) / name).write_bytes(script)
            if is_error(script) and not name.startswith("probability"):
                incomplete[content.cases[number].id] = True
    terms, scans = content.terms, any(case.images for case in content.cases)
    what = "whole scans, blank outside the brain," if scans else "whole masks"
    notes = [
        f"The viewer publishes the {what} of {counted(len(content.cases), 'case')}, "
        f"in {size / 1e6:.1f} MB."
    ]
    if not terms.synthetic:
        licence = (
            f"licence, {terms.licence}," if terms.licence else "licence, which is not recorded,"
        )
        notes.append(
            f"Anyone can copy them from it. Check that the data set's {licence} allows it."
        )
    if incomplete:
        notes.append(
            f"The viewer lacks a scan or a mask of {listing(incomplete)}. It says why on each."
        )
    return notes
