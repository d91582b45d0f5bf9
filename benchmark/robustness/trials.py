"""Filling a robustness folder: the runner does each condition, and resumes it."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ...datasets.dataset import Dataset
from ...datasets.splits.folds import Split
from ...errors import InputError, listing
from ..execution.tasks import Executor
from ..methods.runnable import RunnableMethod
from ..progress import Progress
from ..results.means import FEWEST_FOR_INTERVAL
from ..results.rows import FAILED_STATUSES
from ..results.wording import counted
from ..runner.planning import ConfiguredMethod, Experiment, plan_experiments
from ..runner.running import run_plans
from ..runs.identity import locked
from ..runs.store import Run
from ..scoring.options import ScoringOptions
from .report import (
    RECORD,
    Robustness,
    ShiftDrop,
    is_report,
    measure_drops,
    read_report,
    run_digest,
    run_folder,
    write_report,
)
from .shifted import Models, Shifted, with_turned_references
from .shifts import VERSION, Condition

_SCRATCH = ".scratch"


@dataclass(frozen=True, kw_only=True)
class Trial:
    run: Run
    models: Models
    dataset: Dataset
    split: Split
    conditions: Sequence[Condition]
    seed: int
    device: str | None
    folder: Path
    progress: Progress

    def carry_out(self, remarks: Sequence[str]) -> Robustness:
        report = Robustness(
            path=self.folder,
            title=self.run.record.title,
            seed=self.seed,
            shifts_version=VERSION,
            run_digest=run_digest(self.run.record),
            models_digest=self.models.digest,
            conditions=list(self.conditions),
        )
        _check_destination(report)
        self._require_loadable()
        with self._held():
            write_report(report)
            clean = self._run_of(None)
            drops: list[ShiftDrop] = []
            notes = [*self.run.remarks, *remarks, *self._on_clean_scans(clean)]
            for condition in self.conditions:
                shifted = self._run_of(condition)
                drops += measure_drops(clean, shifted, condition)
                notes += self._on_thick_scans(condition)
                notes += _on_failures(clean, shifted, condition)
            report = replace(report, drops=drops, remarks=notes, complete=True)
            write_report(report)
        return report

    def _require_loadable(self) -> None:
        """Later, this would be scored as a failure on each case."""
        for fold in self.split.folds:
            try:
                self.models.open_fold(fold.name)
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"The model of fold {fold.name} in {self.run.path} cannot be loaded "
                    f"({error!r}). Restore its method as it was."
                ) from error

    @contextmanager
    def _held(self) -> Iterator[None]:
        with locked(self.folder):
            (self.folder / _SCRATCH).mkdir(exist_ok=True)
            try:
                yield
            finally:
                shutil.rmtree(self.folder / _SCRATCH, ignore_errors=True)

    def _run_of(self, condition: Condition | None) -> Run:
        record, dataset, split = self.run.record, self.dataset, self.split
        folder = run_folder(self.folder, condition)
        if condition and condition.shift == "rotation":
            references = self.folder / "references" / folder.name
            dataset, split = with_turned_references(
                dataset, split, condition, self.seed, references
            )
        if condition:
            remark = f"The scans were degraded by {condition.shift}, {condition.label}."
            dataset = replace(dataset, notes=(*dataset.notes, remark))
        fold_of = {case: fold.name for fold in split.folds for case in fold.test}
        scratch = self.folder / _SCRATCH
        method = RunnableMethod(
            record=self.models.method.record,
            create=partial(Shifted, self.models, fold_of, condition, self.seed, scratch),
            load=Shifted.load,
            needs=self.models.method.needs,
            trains=False,
        )
        done = self.conditions.index(condition) + 1 if condition else 0
        self.progress.say(f"\n[{done + 1}/{len(self.conditions) + 1}] {folder.name}")
        name = f"{record.name} ({condition.name})" if condition else record.name
        experiment = Experiment(
            methods=[ConfiguredMethod(method, name)],
            dataset=dataset,
            split=split,
            scoring=ScoringOptions.from_record(record.convention, record.metrics, record.scoring),
            seeds=[record.seed or 0],
            folder=folder,
            is_single=True,
            keep_probabilities=record.keeps_probabilities,
            validation=record.validation,
        )
        (planned,) = plan_experiments([experiment], Executor(), changes={}, device=self.device)
        ((_, outcome),) = run_plans(planned.plans, Executor(), self.progress)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _on_clean_scans(self, clean: Run) -> Iterator[str]:
        if len({row.subject for row in clean.rows}) < FEWEST_FOR_INTERVAL:
            yield f"An interval needs {FEWEST_FOR_INTERVAL} subjects."
        stored = {(row.case, row.region): f"{row.prediction_ml:.3f}" for row in self.run.rows}
        if differing := {
            row.case
            for row in clean.rows
            if stored[row.case, row.region] != f"{row.prediction_ml:.3f}"
        }:
            yield (
                f"Predicted again, the clean scans of {listing(sorted(differing), 3)} gave other "
                "masks than the run holds. The drops are from the new ones."
            )

    def _on_thick_scans(self, condition: Condition) -> Iterator[str]:
        if condition.shift != "thick-slices":
            return
        cases = self.dataset.by_id
        tested = [cases[case] for fold in self.split.folds for case in fold.test]
        thick = sum(
            all(
                case.images[name].grid().spacing.max() >= (condition.strength or 0)
                for name in self.dataset.modalities
            )
            for case in tested
        )
        if thick:
            yield (
                f"{thick} of {len(tested)} scans have slices of {condition.label} or more already, "
                "and that strength leaves them as they are."
            )


def _on_failures(clean: Run, shifted: Run, condition: Condition) -> Iterator[str]:
    before, after = (
        {row.case for row in run.rows if row.status in FAILED_STATUSES} for run in (clean, shifted)
    )
    if new := after - before:
        yield (
            f"Under {condition.shift}, {condition.label}, the model failed on "
            f"{counted(len(new), 'case')} ({listing(sorted(new), 3)}), scored as the worst."
        )


def _check_destination(wanted: Robustness) -> None:
    folder = wanted.path
    if not is_report(folder):
        if folder.is_file() or any(folder.glob("[!.]*")):
            raise InputError(f"{folder} holds other files. Give --out a new or empty folder.")
        return
    stored = read_report(folder)
    for what, key in {
        "another run": "run_digest",
        "other models": "models_digest",
        "another --seed": "seed",
        "another version of the shifts": "shifts_version",
    }.items():
        if getattr(stored, key) != getattr(wanted, key):
            raise InputError(
                f"{folder / RECORD} was made with {what}. Choose another --out, or delete that "
                "folder."
            )
