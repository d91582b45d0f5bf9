"""Deciding all about a run, and refusing what is wrong with it, before anything is written."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...datasets.dataset import Dataset
from ...datasets.fingerprint import images_fingerprint
from ...datasets.splits.making import Fold, Split
from ...errors import InputError
from ...storage.files import as_text
from ..methods.runnable import RunnableMethod
from ..methods.scans import target_labels
from ..methods.settings import choose_profile, choose_settings, file_digests
from ..runs.identity import earlier_work, place_run
from ..runs.provenance import dataset_record, environment, metadata_columns, metadata_fingerprint
from ..runs.record import RunRecord, SplitRecord
from ..runs.store import Run, RunFolder
from ..runs.stored_rows import has_whole_scores
from ..scoring.options import ScoringOptions
from .preflight import check_folds, check_inputs, unmet_need

_SCORED_WITH = {"name", "convention", "metrics", "scoring"}


@dataclass(frozen=True, eq=False)
class Plan:
    method: RunnableMethod
    dataset: Dataset
    split: Split
    scoring: ScoringOptions
    record: RunRecord
    folder: RunFolder
    notice: str = ""
    """Why an earlier run of this method is not resumed."""

    def pending(self, fold: Fold) -> list[str]:
        """Test cases without a mask, which includes those that failed before."""
        return [case for case in fold.test if not self.folder.prediction(case).exists()]

    def needs_fit(self, fold: Fold) -> bool:
        is_trained = not self.method.trains or self.folder.model(fold.name).exists()
        return not is_trained and bool(self.pending(fold))

    def has_damaged_scores(self, stored: RunRecord) -> bool:
        tested = [case for fold in self.split.folds for case in fold.test]
        return stored.complete and not has_whole_scores(Run(self.folder.path, stored), tested)

    def finished_record(self) -> RunRecord | None:
        """The stored record, if nothing is left to do."""
        stored = earlier_work(self.folder, self.record)
        is_finished = (
            stored is not None
            and stored.complete
            and not self.has_damaged_scores(stored)
            and not any(map(self.pending, self.split.folds))
            and stored.model_dump(include=_SCORED_WITH)
            == self.record.model_dump(include=_SCORED_WITH)
        )
        return stored if is_finished else None


def plan_run(
    method: RunnableMethod,
    dataset: Dataset,
    split: Split,
    out: Path | None,
    *,
    scoring: ScoringOptions,
    device: str,
    profile: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    name: str | None = None,
    command: str = "",
    promised: Collection[Path] = (),
) -> Plan:
    """Without `out`, the run gets a folder under `runs/` that is not `promised` to another."""
    if not 0 <= seed < 2**32:
        raise InputError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    profile = choose_profile(method, profile, device)
    settings = choose_settings(method, profile, settings or {})
    _require_text_ids(dataset)
    check_inputs(dataset)
    if need := unmet_need(method, dataset, split):
        raise InputError(f"{method.record.id} {need}")
    check_folds(method, dataset, split)
    record = RunRecord(
        name=as_text(name or method.record.id),
        method=method.record,
        profile=profile,
        settings=settings,
        setting_files=file_digests(settings),
        seed=seed,
        device=device,
        dataset=dataset_record(dataset),
        split=_split_record(dataset, split),
        convention=scoring.convention,
        metrics=list(scoring.metrics),
        scoring=scoring.recorded(),
        command=command,
        **environment(),
    )
    record.dataset.images_fingerprint = images_fingerprint(dataset)
    record.dataset.target_labels = list(target_labels(scoring.scheme(dataset)))
    record.dataset.metadata_fingerprint = metadata_fingerprint(dataset)
    record.dataset.metadata_columns = metadata_columns(dataset)
    place = place_run(record, dataset, split, out, promised)
    dataset = replace(dataset, notes=(*dataset.notes, *place.remarks))
    return Plan(method, dataset, split, scoring, place.record, place.folder, place.notice)


def _require_text_ids(dataset: Dataset) -> None:
    for case in dataset.cases:
        for name in (case.id, case.subject, case.study):
            if as_text(name) != name:
                raise InputError(
                    f"'{as_text(name)}' comes from a file or folder whose name is not in UTF-8. "
                    "Rename it."
                )


def _split_record(dataset: Dataset, split: Split) -> SplitRecord:
    study = {case.id: case.study for case in dataset.cases}
    crosses = all(
        {study[case] for case in fold.train}.isdisjoint(study[case] for case in fold.test)
        for fold in split.folds
    )
    return SplitRecord(name=split.name, fingerprint=split.fingerprint, cross_study=crosses)
