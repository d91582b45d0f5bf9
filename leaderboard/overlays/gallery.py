"""The overlays of a board: each entry's notable cases, and some cases for all entries."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...benchmark.progress import Progress
from ...benchmark.results.wording import counted
from ...datasets.dataset import Dataset
from ...errors import InputError, listing
from ..tables.boards import Board
from .case_pictures import NO_SCANS, CasePainter, notable_cases
from .drawing import AwayFromScanError

# Rows of pictures to spend on drawing cases for every entry, at about 60 kB each.
_BUDGET = 480


@dataclass(frozen=True)
class Picture:
    file: str
    modality: str | None


@dataclass
class Gallery:
    pictures: dict[tuple[int, int], Picture] = field(default_factory=dict)
    """By the positions of entry and case."""
    away: set[int] = field(default_factory=set)
    """The positions of the cases whose reference lies away from their scans."""
    credit: str = ""
    left_out: list[str] = field(default_factory=list)


def draw_gallery(
    board: Board,
    dataset: Dataset,
    folder: Path,
    stems: tuple[Mapping[str, str], Mapping[str, str]],
    asked: Collection[str],
    progress: Progress,
) -> Gallery:
    """`stems` are the file names of entries and of cases."""
    matrix = board.matrices[0]
    ids = matrix.cases["case"].tolist()
    runs = {index: entry.run for index, entry in enumerate(board.entries) if entry.run}
    wanted: dict[int, set[int]] = defaultdict(set)
    for entry in runs:
        for case in notable_cases(matrix, entry, board.ranking.metrics[0]).values():
            wanted[case].add(entry)
    for case in {*_most_disputed(board), *(i for i, name in enumerate(ids) if name in asked)}:
        wanted[case] |= {entry for entry in runs if not matrix.failed[entry, case]}

    gallery, by_id = Gallery(), dataset.by_id
    (folder / "overlays").mkdir(parents=True, exist_ok=True)
    for case in progress.track(sorted(wanted), "Overlays"):
        painter = None
        for entry in sorted(wanted[case]):
            try:
                painter = painter or CasePainter(by_id[ids[case]], runs[entry], matrix.region)
                picture = painter.draw(runs[entry])
            except AwayFromScanError:
                gallery.away.add(case)
                break
            except InputError as error:
                progress.say(str(error))
                if painter is None:
                    break
                continue
            if picture is not None:
                file = f"overlays/{stems[1][ids[case]]}.{stems[0][matrix.names[entry]]}.jpg"
                picture.save(folder / file, quality=88, subsampling=0)
                gallery.pictures[entry, case] = Picture(file, painter.modality)
    gallery.left_out = _left_out(gallery, wanted, ids)
    return gallery


def _left_out(gallery: Gallery, wanted: Mapping[int, set[int]], ids: list[str]) -> list[str]:
    sentences = []
    if gallery.pictures and not any(picture.modality for picture in gallery.pictures.values()):
        sentences.append(f"Scans: {NO_SCANS[0].lower()}{NO_SCANS[1:]}")
    if gallery.away:
        cases = listing(ids[case] for case in sorted(gallery.away))
        sentences.append(f"Overlays of {cases}: {AwayFromScanError()}")
    lost = sum(len(wanted[case]) for case in wanted.keys() - gallery.away) - len(gallery.pictures)
    if lost:
        reason = "a scan or a predicted mask is gone or cannot be read."
        sentences.append(f"{counted(lost, 'overlay')}: {reason}")
    return sentences


def _most_disputed(board: Board) -> list[int]:
    """The cases on which entries differ most, as many as the budget allows."""
    matrix = board.matrices[0]
    scored = np.ma.masked_array(matrix.values[board.ranking.metrics[0]], matrix.failed)
    order = np.argsort(-scored.std(axis=0).filled(-1), kind="stable")
    rows = max(len(board.entries), 4) * (1 + len(board.matrices))
    return [int(case) for case in order[: max(3, _BUDGET // rows)]]
