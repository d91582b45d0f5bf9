"""The page of `bench data check --report`: one file, with a picture of each case."""

from base64 import b64encode
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path

from ...datasets.check import (
    STUDY_COLUMNS,
    Checkup,
    Track,
    facts,
    millilitres,
    notes,
    study_rows,
    verdict,
)
from ...datasets.dataset import Case, Dataset, Problem
from ...datasets.fingerprint import for_each
from ...datasets.images.volume import Volume
from ...errors import InputError
from ...storage.files import write_text
from ..overlays.drawing import AwayFromScanError, CaseView
from .pages import environment

_PIXELS = 140
# Those on which lesions show best come first.
_PREFERRED = ("dwi", "flair", "t2", "t1c", "t1")


def write_dataset_report(
    checkup: Checkup, path: Path, track: Track = lambda cases, _: cases
) -> None:
    dataset = checkup.dataset
    problems: dict[str, list[Problem]] = {}
    for problem in checkup.problems:
        for case_id in problem.cases:
            problems.setdefault(case_id, []).append(problem)
    pictures = for_each(lambda case: _picture(case, dataset), dataset.cases)
    cards: dict[str, list[dict[str, object]]] = {study: [] for study in dataset.studies}
    for case, (caption, picture) in zip(track(dataset.cases, "Drawing"), pictures, strict=True):
        cards[case.study].append(
            {
                "case": case,
                "caption": caption,
                "picture": picture,
                "volume": millilitres(checkup.lesion_ml.get(case.id)),
                "faults": sorted({problem.kind for problem in problems.get(case.id, ())}),
            }
        )
    page = environment().get_template("dataset.html")
    text = page.render(
        dataset=dataset,
        problems=checkup.problems,
        verdict=verdict(checkup),
        facts=facts(checkup),
        notes=notes(checkup),
        columns=STUDY_COLUMNS,
        rows=study_rows(checkup),
        cards=cards,
        anchors={case.id: f"case-{index}" for index, case in enumerate(dataset.cases)},
        pixels=_PIXELS,
    )
    write_text(path, text)


def _picture(case: Case, dataset: Dataset) -> tuple[str, str]:
    """The modality shown and the picture as an address or, without a picture, why there is none."""
    away = False
    for modality, scan in _scans(case, dataset):
        try:
            return modality, _drawn(case, dataset, scan)
        except AwayFromScanError:
            away = True
    if away:
        return "no picture, as the mask lies away from its scan", ""
    return "", _drawn(case, dataset, None)


def _drawn(case: Case, dataset: Dataset, scan: Volume | None) -> str:
    """Empty if nothing can be read."""
    try:
        mask = case.read_mask()
    except (InputError, OSError):
        if scan is None:
            return ""
        mask = Volume((scan.data * 0).astype(bool), scan.affine)
    for value in dataset.ignore:
        mask = Volume(mask.data * (mask.data != value), mask.affine)
    buffer = BytesIO()
    CaseView(scan, mask, pixels=_PIXELS).draw().convert("RGB").save(buffer, "webp", quality=80)
    return "data:image/webp;base64," + b64encode(buffer.getvalue()).decode()


def _scans(case: Case, dataset: Dataset) -> Iterator[tuple[str, Volume]]:
    preferred = [name for name in _PREFERRED if name in (dataset.modalities or case.images)]
    for modality in dict.fromkeys([*preferred, *dataset.modalities, *case.images]):
        with suppress(InputError, OSError):
            yield modality, case.images[modality].read()
