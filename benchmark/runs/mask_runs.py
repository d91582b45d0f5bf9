"""Keeping scored masks as a run, which can be compared and ranked like any other."""

import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...datasets.dataset import Dataset
from ...errors import InputError
from ...storage.files import PARTIAL
from ..methods.method import Budget
from ..methods.runnable import MethodRecord
from ..results.remarks import refuse_known_wrong
from ..results.rows import write_lesions, write_scores
from ..scoring.cases import BROKEN_REFERENCE
from ..scoring.scores import Scores
from .identity import locked
from .provenance import dataset_record, environment
from .record import RunRecord, Stage
from .stages import measured
from .store import RunFolder

_LESIONS = "lesions.csv"
_REPLACED = ("predictions", "figures", "scores.csv", _LESIONS)


def _check_destination(out: Path, inputs: Iterable[Path]) -> None:
    """`out` must be new, empty or an earlier run of masks, and must hold none of the inputs."""
    if not out.exists():
        return
    folder = RunFolder(out)
    if not out.is_dir() or (any(out.glob("[!.]*")) and not folder.record.is_file()):
        raise InputError(f"{out} exists and is not a run. Give --out a new or empty folder.")
    if folder.record.is_file() and (method := folder.read_record().method).source != "masks":
        raise InputError(f"{out} holds a run of {method.id}. Give --out another folder.")
    replaced = [out.resolve() / name for name in _REPLACED]
    for path in inputs:
        if any(map(path.resolve().is_relative_to, replaced)):
            raise InputError(f"{path} is an input, and --out {out} would replace it. Give another.")


@contextmanager
def _staged_run(out: Path) -> Iterator[RunFolder]:
    """A folder to write a run in, which moves to `out` if the block succeeds.

    Files that a user put beside an earlier run stay where they are.
    """
    out = out.resolve()
    with locked(out), tempfile.TemporaryDirectory(prefix=PARTIAL, dir=out) as scratch:
        staging, final = RunFolder(Path(scratch)), RunFolder(out)
        yield staging
        record = staging.read_record()
        final.write_record(record.model_copy(update={"complete": False}))
        for name in _REPLACED:
            if (out / name).exists():
                shutil.move(out / name, staging.path / f"earlier-{name}")
            if (staging.path / name).exists():
                shutil.move(staging.path / name, out / name)
        final.write_record(record)


def store_run(
    score_into: Callable[[RunFolder], Scores],
    dataset: Dataset,
    out: Path,
    *,
    inputs: Collection[Path],
    name: str | None,
    budget: Budget | None = None,
    locator: str,
    command: str,
) -> Scores:
    """Write the run `out`. `score_into` scores the masks, and copies them to the folder given."""
    _check_destination(out, inputs)
    name, loaded, stages = name or out.resolve().name, dataset_record(dataset), list[Stage]()
    with _staged_run(out) as folder:
        with measured("score", "", stages.append):
            scores = score_into(folder)
        for row in scores.rows:
            if row.failure == BROKEN_REFERENCE:
                raise InputError(f"No run was written: {row.case} cannot be judged. {row.message}")
        refuse_known_wrong(scores.remarks)
        write_scores(folder.scores, scores.rows, scores.track)
        if scores.options.lesions:
            write_lesions(folder.path / _LESIONS, scores.rows)
        record = RunRecord(
            name=name,
            method=MethodRecord(
                id=name, source="masks", track=scores.track, budget=budget, locator=locator
            ),
            dataset=loaded,
            convention=scores.convention,
            metrics=list(scores.options.metrics),
            scoring=scores.options.recorded(),
            remarks=scores.remarks,
            command=command,
            stages=stages,
            complete=True,
            **environment(),
        )
        folder.write_record(record)
    return scores
