"""What the viewer's page loads, by address. A server and a site give it the same.

Each document comes as a script, since a page that is opened from a disk can fetch nothing else.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from io import BytesIO

import numpy as np

from ...benchmark.metrics.catalog import METRICS
from ...benchmark.runs.store import Run, RunFolder
from ...benchmark.statistics.matrix import direction
from ...datasets.dataset import Case, Dataset
from ...errors import InputError
from ..overlays.case_pictures import NO_SCANS, CasePainter, credit, suited_modalities
from ..overlays.datasets import with_current_terms
from ..overlays.drawing import FALSE, FOUND, MISSED
from ..privacy import public_text
from ..tables.boards import Board
from ..tables.footnotes import spelt_out
from ..wording import slugs
from .volumes import CaseVolumes, Document

CATALOG = "catalog.js"


class BoardContent:
    """The cases of one board. `pages` leads from a site's viewer to the board's own pages."""

    def __init__(self, board: Board, dataset: Dataset, pages: str | None = None) -> None:
        assert board.record
        self.terms = with_current_terms(board.record.dataset, dataset)
        self.board = board
        self.cases: list[Case] = [dataset.by_id[name] for name in board.matrices[0].cases["case"]]
        self._pages = pages
        self._runs = {index: run for index in board.order if (run := board.entries[index].run)}
        self._volumes = lru_cache(2)(
            lambda case: CaseVolumes(self.cases[case], brain_only=pages is not None)
        )

    def catalog(self) -> Document:
        board, metric = self.board, self.board.ranking.metrics[0]
        regions = [matrix.region for matrix in board.matrices]
        stems = slugs(case.id for case in self.cases)
        return {
            "title": board.title,
            "credit": credit(self.terms),
            "remarks": [spelt_out(footnote) for footnote in board.footnotes],
            "metric": {
                "label": METRICS[metric].label,
                "unit": METRICS[metric].unit,
                "direction": direction(metric),
            },
            "regions": regions,
            "cases": [
                {
                    "name": case.id,
                    "sequences": list(case.images),
                    "suited": [[*suited_modalities(case, name), ""][0] for name in regions],
                    "page": self._pages and f"{self._pages}cases/{stems[case.id]}.html",
                }
                for case in self.cases
            ],
            "entries": [
                {
                    "name": board.entries[index].name,
                    "number": index,
                    "scores": [m.values[metric][index].round(4).tolist() for m in board.matrices],
                    "failed": [np.flatnonzero(m.failed[index]).tolist() for m in board.matrices],
                    "probabilities": RunFolder(run.path).probabilities.is_dir(),
                }
                for index, run in self._runs.items()
            ],
        }

    def files_of(self, case: int) -> Iterator[tuple[str, Callable[[], bytes]]]:
        """The name of each file of a case, and what makes it."""
        yield "geometry.js", partial(self._script, case, CaseVolumes.geometry)
        for number, modality in enumerate(self.cases[case].images):
            scan = partial(CaseVolumes.scan, modality=modality)
            yield f"scan-{number}.js", partial(self._script, case, scan)
        for entry, run in self._runs.items():
            for number, matrix in enumerate(self.board.matrices):
                name, region = f"{entry}-{number}", matrix.region
                errors = partial(self._errors, entry=entry, region=number, case=case)
                yield f"errors-{name}.js", partial(self._script, case, errors)
                if RunFolder(run.path).probabilities.is_dir():
                    chances = partial(CaseVolumes.probability, run=run, region=region)
                    yield f"probability-{name}.js", partial(self._script, case, chances)
                if self._pages is None:
                    yield f"picture-{name}.png", partial(self._picture, case, run, region)

    def _errors(self, volumes: CaseVolumes, entry: int, region: int, case: int) -> Document:
        matrix = self.board.matrices[region]
        failed = bool(matrix.failed[entry, case])
        document = volumes.errors(self._runs[entry], matrix.region, failed=failed)
        shown_ml = document["ml"]["found"] + document["ml"]["false"]
        scored_ml = matrix.prediction_ml[entry, case]
        if failed:
            document["note"] = "The entry gave no usable mask, so the whole reference is missed."
        elif abs(shown_ml - scored_ml) > 1e-3 * (1 + scored_ml):
            document["note"] = (
                f"The mask shown has {shown_ml:.2f} ml, and the one that was scored had "
                f"{scored_ml:.2f} ml. It has changed, or reaches beyond the reference's grid."
            )
        return document

    def _script(self, case: int, make: Callable[[CaseVolumes], Document]) -> bytes:
        try:
            return _as_script(make(self._volumes(case)))
        except (InputError, OSError) as error:
            return _as_script({"error": public_text(str(error))})

    def _picture(self, case: int, run: Run, region: str) -> bytes:
        picture = CasePainter(self.cases[case], run, region).draw(run)
        if picture is None:
            raise InputError("The run holds no mask of this case.")
        buffer = BytesIO()
        picture.save(buffer, "png")
        return buffer.getvalue()


def catalog_script(boards: Sequence[BoardContent]) -> bytes:
    colours = {"found": FOUND, "missed": MISSED, "false": FALSE}
    catalogs = [board.catalog() for board in boards]
    return _as_script({"boards": catalogs, "colours": colours, "noScans": NO_SCANS})


def is_error(script: bytes) -> bool:
    return script.startswith(_as_script({"error": ""}).partition(b'""')[0])


def _as_script(document: Document) -> bytes:
    return f"document.currentScript.content = {json.dumps(document)};\n".encode()
