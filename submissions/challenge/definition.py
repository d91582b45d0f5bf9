"""A challenge with its data set open, after every check that can refuse it."""

import json
import sqlite3
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...benchmark.execution.devices import choose_device
from ...benchmark.metrics.catalog import metric_names
from ...benchmark.scoring.options import ScoringOptions
from ...benchmark.scoring.regions import OLDER_BRATS_IN_A_SPEC
from ...benchmark.statistics.ranking import SCHEMES, official_metrics
from ...datasets.dataset import Case, Dataset
from ...datasets.fingerprint import for_each, mask_digest, mask_facts
from ...datasets.loading import load_dataset
from ...datasets.selection import is_selection
from ...datasets.splits.making import Fold, make_split
from ...errors import InputError, listing, unknown_choice
from ...storage.files import digest_of
from ...storage.text import typed_path
from ..containers.contracts import CONTRACT_NAMES
from ..containers.sandbox import Sandbox
from .config import Config, Phase, read_config
from .folder import ChallengeFolder
from .schedule import Schedule
from .secrecy import require_secrecy
from .state.database import Database
from .state.known_scans import Scans, require_known_scans
from .state.publications import is_published

_UNPACKED_PER_PACKED = 4


@dataclass(frozen=True, kw_only=True)
class Challenge:
    folder: ChallengeFolder
    schedule: Schedule
    database: Database
    dataset: Dataset
    options: ScoringOptions
    rank_by: tuple[str, ...]
    sandbox: Sandbox
    folds: Mapping[str, Fold]
    """By the name of the phase."""
    digests: Mapping[str, str]
    """Of each case's reference and scans, when the challenge was opened."""

    @property
    def config(self) -> Config:
        return self.schedule.config()

    def shows_scores(self, phase: Phase) -> bool:
        return not phase.hidden or is_published(self.folder, phase)

    def fold(self, phase: Phase) -> Fold:
        return self.folds[phase.name]

    def cases(self, ids: Iterable[str]) -> tuple[Case, ...]:
        wanted = set(ids)
        return tuple(case for case in self.dataset.cases if case.id in wanted)

    def tested(self, phase: Phase) -> Dataset:
        """All that a submission can meet: no other case, and no metadata about lesions."""
        cases = (replace(case, metadata={}) for case in self.cases(self.fold(phase).test))
        return replace(self.dataset, cases=tuple(cases))

    def scans(self) -> Scans:
        """Those that some phase offers or tests."""
        used = self.cases(case for fold in self.folds.values() for case in fold.train + fold.test)
        names = self.dataset.modalities
        return {(case.id, name): case.images[name].digest() for case in used for name in names}

    def require_unchanged(self, ids: Iterable[str]) -> None:
        now = _digests(self.cases(ids), self.dataset.modalities)
        if changed := [case for case, digest in now.items() if digest != self.digests[case]]:
            raise InputError(
                f"The data set has changed: the mask or scans of {listing(changed)} are not what "
                "they were when the server started. Restore them, and start it again."
            )

    def require_fitting_labels(self) -> None:
        """Refuse references that could not be scored, or whose scores would be wrong."""
        scheme = self.options.scheme(self.dataset)
        for case in self.cases(case for fold in self.folds.values() for case in fold.test):
            labels, source = set(mask_facts(case).voxels), str(case.masks[0])
            if scheme.misreads_older_brats(labels, source):
                raise InputError(
                    f"{source} {OLDER_BRATS_IN_A_SPEC} If a phase has scores, make a new challenge."
                )
            if scheme.accepted is not None and (unknown := sorted(labels - scheme.accepted)):
                raise InputError(
                    f"{source} has the label {listing(unknown)}, so no upload could be scored. "
                    "Correct the mask, or give [labels] and [regions] in its dataset.toml."
                )

    def terms(self, phase: Phase) -> dict[str, Any]:
        """What must stay the same for a phase's scores to be comparable."""
        cases = self.cases(self.fold(phase).test)
        terms = {
            **{f"case {c.id}": [c.subject, self.digests[c.id]] for c in cases},
            "metrics": sorted(self.options.metrics),
            "convention": self.options.convention,
            "task": self.options.definitions.task,
            "regions": self.dataset.regions,
            "ignored labels": self.dataset.ignore,
        }
        return dict(json.loads(json.dumps(terms)))

    def require_terms(self, connection: sqlite3.Connection, phase: Phase) -> None:
        row = connection.execute("SELECT * FROM terms WHERE phase = ?", (phase.name,)).fetchone()
        now = self.terms(phase)
        before = json.loads(row["document"]) if row else now
        if changed := [key for key in now | before if now.get(key) != before.get(key)]:
            raise InputError(
                f"{self.folder.config}: the {phase.name} phase already has scores, and since then "
                f"these have changed: {listing(changed)}. Undo that, or begin a new phase."
            )


def open_challenge(path: Path, *, allow_changed_scans: bool = False) -> Challenge:
    """The scans of a phase that has scores may never change."""
    folder = ChallengeFolder(path.absolute())
    config = read_config(ChallengeFolder(path))
    database = Database(folder.database)
    dataset = load_dataset(
        [_source(folder, source) for source in config.dataset], modalities=config.modalities
    )
    if not dataset.modalities:
        raise InputError(f"{dataset.name} has no modality that every case has. Check its scans.")
    split = make_split(dataset, typed_path(folder.path, config.split))
    try:
        folds = {phase.name: _fold(phase, split.folds) for phase in config.phases}
        options = ScoringOptions.for_dataset(
            dataset, _metrics(config.metrics), config.convention, task=config.task
        )
        challenge = Challenge(
            folder=folder,
            schedule=Schedule(folder, config),
            database=database,
            dataset=dataset,
            options=options,
            rank_by=_rank_by(config, options),
            sandbox=_sandbox(config),
            folds=folds,
            digests=_digests(dataset.cases, dataset.modalities),
        )
    except InputError as error:
        raise InputError(f"{folder.config}: {error}") from error
    with database.read() as connection:
        released = [case for (case,) in connection.execute("SELECT * FROM released")]
        used = [name for (name,) in connection.execute("SELECT DISTINCT phase FROM submissions")]
        if lost := [name for name in used if name not in folds]:
            raise InputError(
                f"{folder.config} no longer has the phase {listing(lost)}, which has submissions. "
                "Put it back, and end it with `closes`."
            )
        for phase in config.phases:
            challenge.require_terms(connection, phase)
    require_secrecy(dataset, config.phases, folds, released)
    if not allow_changed_scans:
        require_known_scans(database, dataset, challenge.scans())
    return challenge


def _source(folder: ChallengeFolder, text: str) -> str | Path:
    """A built-in name, a narrowing, or a path from the challenge's folder."""
    from ...datasets.demo.datasets import DEMO_NAMES

    return text if text in DEMO_NAMES or is_selection(text) else typed_path(folder.path, text)


def _digests(cases: Iterable[Case], modalities: Iterable[str]) -> dict[str, str]:
    def digest(case: Case) -> tuple[str, str]:
        scans = {name: case.images[name].digest() for name in modalities}
        return case.id, digest_of([mask_digest(case), scans])

    return dict(for_each(digest, cases))


def _fold(phase: Phase, folds: Iterable[Fold]) -> Fold:
    by_name, name = {fold.name: fold for fold in folds}, phase.fold or phase.name
    if name not in by_name:
        raise InputError(
            f"Set `fold` in phase {phase.name}. {unknown_choice('fold', name, by_name)}"
        )
    if "training" in phase.downloads and not by_name[name].train:
        raise InputError(f'Fold {name} has no training cases. Take "training" out of downloads.')
    return by_name[name]


def _metrics(typed: list[str]) -> tuple[str, ...]:
    """A phase's metrics are fixed by its first score, so `all` ends at `lesion_hd95` for good."""
    every = metric_names("all")
    fixed = every[: every.index("lesion_hd95") + 1]
    return metric_names(n for t in typed for n in (fixed if metric_names(t) == every else [t]))


def _rank_by(config: Config, options: ScoringOptions) -> tuple[str, ...]:
    if config.ranking not in SCHEMES:
        raise unknown_choice("ranking", config.ranking, SCHEMES)
    usual = official_metrics(options.convention, options.metrics) or options.metrics
    names = tuple(usual) if config.rank_by is None else _metrics(config.rank_by)
    if unscored := [name for name in names if name not in options.metrics]:
        raise InputError(f"rank_by has {listing(unscored)}. Add that to metrics too.")
    return names


def _sandbox(config: Config) -> Sandbox:
    chosen = config.containers
    if chosen.contract not in CONTRACT_NAMES:
        raise unknown_choice("contract", chosen.contract, CONTRACT_NAMES)
    choose_device(chosen.device, in_container=True)
    return Sandbox(
        timeout_s=chosen.seconds_per_case,
        image_gb=_UNPACKED_PER_PACKED * config.most_bytes("container") / 2**30,
        **chosen.model_dump(exclude={"contract", "device", "seconds_per_case"}),
    )
