"""Writing a run, whether its masks come from a method or ready-made."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...datasets.dataset import Dataset
from ...errors import InputError
from ...storage.checksums import seal
from ...storage.files import PARTIAL, as_text
from ..methods.method import Budget
from ..methods.runnable import MethodRecord
from ..results.remarks import refuse_known_wrong
from ..results.rows import write_lesions, write_scores
from ..scoring.cases import BROKEN_REFERENCE
from ..scoring.options import ScoringOptions
from ..scoring.scores import Scores
from .identity import locked
from .provenance import dataset_record, environment
from .record import RunRecord, Stage
from .stages import measured
from .store import Run, RunFolder

_REPLACED = ("predictions", "figures", "scores.csv", "lesions.csv")


def new_record(
    name: str, method: MethodRecord, dataset: Dataset, options: ScoringOptions, **more: Any
) -> RunRecord:
    return RunRecord(
        name=as_text(name),
        method=method,
        dataset=dataset_record(dataset),
        convention=options.convention,
        metrics=list(options.metrics),
        scoring=options.recorded(),
        **environment(),
        **more,
    )


def finish_run(folder: RunFolder, record: RunRecord, scores: Scores) -> Run:
    """Write the scores, and then the record that calls the run complete."""
    for row in scores.rows:
        if row.failure == BROKEN_REFERENCE:
            raise InputError(f"No run was written: {row.case} cannot be judged. {row.message}")
    refuse_known_wrong(scores.remarks)
    write_scores(folder.scores, scores.rows, record.method.track)
    if scores.options.lesions:
        write_lesions(folder.lesions, scores.rows)
    if record.method.source != "masks":
        # Such a run resumes, and must then know whether its scores are whole.
        seal(folder.path, [folder.scores.name])
    folder.write_record(record.model_copy(update={"remarks": scores.remarks, "complete": True}))
    finished = Run(folder.path, folder.read_record())
    # The rows are at hand, so nobody need read them back.
    vars(finished)["rows"] = scores.rows
    return finished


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


@dataclass(frozen=True)
class MasksRun:
    """A run of ready-made masks, while they are copied to its folder and scored."""

    folder: RunFolder
    _clock: ExitStack
    _stages: list[Stage]

    def finish(
        self,
        name: str,
        locator: str,
        dataset: Dataset,
        scores: Scores,
        *,
        budget: Budget | None = None,
        command: str = "",
    ) -> None:
        self._clock.close()
        method = MethodRecord(
            id=name, source="masks", track=scores.track, budget=budget, locator=locator
        )
        record = new_record(name, method, dataset, scores.options, command=command)
        record.stages = self._stages
        finish_run(self.folder, record, scores)


@contextmanager
def masks_run(out: Path, inputs: Iterable[Path] = ()) -> Iterator[MasksRun]:
    """The run moves to `out` once the block has finished it. Users' files there stay."""
    _check_destination(out, inputs)
    out, stages = out.resolve(), list[Stage]()
    with locked(out), tempfile.TemporaryDirectory(prefix=PARTIAL, dir=out) as scratch:
        staging, final = RunFolder(Path(scratch)), RunFolder(out)
        with ExitStack() as clock:
            clock.enter_context(measured("score", "", stages.append))
            yield MasksRun(staging, clock, stages)
        record = staging.read_record()
        final.write_record(record.model_copy(update={"complete": False}))
        for name in _REPLACED:
            if (out / name).exists():
                shutil.move(out / name, staging.path / f"earlier-{name}")
            if (staging.path / name).exists():
                shutil.move(staging.path / name, out / name)
        final.write_record(record)
