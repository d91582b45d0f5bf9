"""Making a challenge that works at once."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import tomli_w

from ...benchmark.scoring.options import ScoringOptions
from ...datasets.dataset import Dataset
from ...datasets.loading import load_dataset
from ...datasets.selection import CaseList, Where
from ...datasets.splits.fold_rules import stratified
from ...datasets.splits.leakage import find_ties, tied_groups
from ...datasets.splits.making import Fold, Split, make_split
from ...errors import InputError
from ...storage.files import FORMAT, write_text
from .definition import Challenge, open_challenge
from .folder import ChallengeFolder
from .state.database import create_database, now
from .state.known_scans import record_scans

_DEFAULT_METRICS = ("dice", "hd95")
_DAYS_OPEN = 90

_CONFIG = """\
# `opens` and `closes` take effect at once. After any other change, restart the server.
# Paths start from this file's folder.
format = {format}
{name}description = ""
{dataset}split = "split.json"

# A phase's metrics, convention and task are fixed by its first score.
{metrics}convention = "{convention}"
{task}ranking = "rank-then-mean"  # or mean-then-rank, significant-wins

[[phases]]
name = "validation"
{validation_fold}opens = {opens}  # UTC; for a time of day, write {opens}T09:00:00+02:00
closes = {closes}  # at the end of this day
hidden = false
downloads = ["training", "inputs"]
accepts = ["masks", "container"]
per_day = 5  # per team, in any 24 hours

# To keep its scans secret too, set downloads = [] and accepts = ["container"].
[[phases]]
name = "final"
{final_fold}opens = {opens}
closes = {closes}
hidden = true
downloads = ["inputs"]
accepts = ["masks", "container"]
total = 3  # per team; the last one counts

[limits]
masks_mb = 500
image_mb = 20000

[containers]
contract = "native"  # or grand-challenge, brats
device = "cpu"
memory_gb = 16
seconds_per_case = 900
"""


def create_challenge(
    path: Path,
    sources: Sequence[str] = ("demo",),
    split: str | None = None,
    *,
    name: str | None = None,
    metrics: Sequence[str] | None = None,
    convention: str | None = None,
    task: str | None = None,
    where: Where | None = None,
    cases: CaseList | None = None,
    seed: int = 0,
) -> Challenge:
    if path.is_file() or any(not item.name.startswith(".") for item in path.glob("*")):
        raise InputError(f"{path} already holds files. Give a new or empty folder.")
    dataset = load_dataset(list(sources), where=where, cases=cases)
    options = ScoringOptions.for_dataset(
        dataset, metrics or _DEFAULT_METRICS, convention, task=task
    )
    folds = _phase_folds(dataset, split, seed)
    folder, is_new, today = ChallengeFolder(path), not path.exists(), now().date()
    validation, final = (fold.name for fold in folds.folds)
    located = [_from(path, source) for source in dataset.sources]
    text = _CONFIG.format(
        format=FORMAT,
        name=tomli_w.dumps({"name": name or f"The {dataset.name} challenge"}),
        dataset=tomli_w.dumps({"dataset": located if located[1:] else located[0]}),
        metrics="metrics = [" + ", ".join(f'"{metric}"' for metric in options.metrics) + "]\n",
        convention=options.convention,
        task=tomli_w.dumps({"task": options.task} if options.task else {}),
        validation_fold=tomli_w.dumps({"fold": validation}),
        final_fold=tomli_w.dumps({"fold": final}),
        opens=today,
        closes=today + timedelta(days=_DAYS_OPEN),
    )
    try:
        folds.save(folder.split)
        create_database(folder.database)
        write_text(folder.config, text)
        challenge = open_challenge(path)
        challenge.require_fitting_labels()
        record_scans(challenge.database, challenge.scans())
        return challenge
    except BaseException:
        for file in (folder.config, folder.database, folder.split):
            file.unlink(missing_ok=True)
        if is_new:
            shutil.rmtree(path, ignore_errors=True)
        raise


def _from(folder: Path, source: str) -> str:
    """A data set beside the challenge is named relative to it, so that both can move together."""
    beside = Path(source).is_relative_to(folder.resolve().parent)
    return os.path.relpath(source, folder.resolve()) if beside else source


def _phase_folds(dataset: Dataset, split: str | None, seed: int) -> Split:
    """Two folds: that of the validation phase, and that of the final one."""
    groups = tied_groups(dataset, find_ties(dataset))
    if split is None:
        if len(groups) < 3:
            raise InputError(
                f"A challenge needs at least 3 subjects, and {dataset.name} has {len(groups)}."
            )
        quarters = make_split(dataset, "kfold", folds=min(4, len(groups)), seed=seed)
        *training, validation, final = (fold.test for fold in quarters.folds)
        train = tuple(sorted(case for part in training for case in part))
        made = (Fold("validation", train, validation), Fold("final", train, final))
        return replace(quarters, name="challenge", folds=made)
    given = make_split(dataset, split, seed=seed)
    if len(given.folds) > 2:
        raise InputError(
            f"The split {split} has {len(given.folds)} folds, and a challenge begins with two "
            "phases. Cross-validation cannot be one: it tests the subjects that participants "
            "download for training. Use holdout, A+B:C, or a file with one or two folds."
        )
    if len(given.folds) == 2:
        return given
    fold = given.folds[0]
    tested = [kept for group in groups if (kept := tuple(c for c in group if c in fold.test))]
    if len(tested) < 2:
        raise InputError(
            f"The split {split} tests one subject, and each phase needs its own. Test more."
        )
    studies = {case.id: case.study for case in dataset.cases}
    halves = stratified(tested, studies, dict.fromkeys(studies, 0.0), 2, seed)
    named = zip(("validation", "final"), halves, strict=True)
    return replace(given, folds=tuple(Fold(n, fold.train, tuple(sorted(h))) for n, h in named))
