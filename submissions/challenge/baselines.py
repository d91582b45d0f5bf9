"""Putting the organiser's own runs on the board."""

from dataclasses import replace
from pathlib import Path
from shlex import quote

from ...benchmark.runs.probabilities import stored_maps
from ...benchmark.runs.store import Run, RunFolder, load_run
from ...datasets.fingerprint import dataset_fingerprint
from ...datasets.splits.folds import read_split
from ...errors import InputError, listing
from .config import Phase
from .definition import Challenge
from .scoring.evaluation import scratch_for
from .scoring.reports import file_report, for_participants
from .scoring.results import record_run
from .scoring.uploaded_masks import NoRunError, write_masks_run
from .state.database import now, stamp
from .state.ledger import Submission
from .state.teams import baseline_team


def enter_baseline(
    challenge: Challenge, path: Path, name: str | None = None, phase_name: str | None = None
) -> list[Submission]:
    """Score a run's masks afresh, as an upload's would be. No date or quota applies."""
    run, config = load_run(path), challenge.config
    phases = config.phases if phase_name is None else [config.phase(phase_name)]
    if run.record.dataset.fingerprint != dataset_fingerprint(challenge.dataset):
        raise InputError(f"{path} is a run on another data set. {_how_to_run(challenge)}")
    if run.record.method.track != "automatic":
        raise InputError(f"{path} had prompts from the references. Enter an automatic method.")
    masks = {phase.name: _fair_masks(challenge, run, phase) for phase in phases}
    with challenge.database.write() as connection:
        team = baseline_team(connection, name or run.record.name)
    cases = [case for own in masks.values() for case in own if challenge.options.map_metrics]
    maps = {case: own for case in cases if (own := stored_maps(RunFolder(run.path), case))}
    entered = []
    for phase in phases:
        submission = Submission(
            team=team.id,
            team_name=team.name,
            baseline=True,
            phase=phase.name,
            kind="masks",
            file_name=path.resolve().name,
            sha256="",
            created=stamp(now()),
        )
        with scratch_for(challenge, "baselines") as scratch:
            out = scratch / "run"
            try:
                remarks = write_masks_run(
                    challenge, submission, masks[phase.name], out, all_needed=False, maps=maps
                )
            except NoRunError as error:
                case, cause = next(iter(error.causes.items()))
                raise InputError(
                    f"{masks[phase.name][case]} cannot be used. {for_participants(cause)}"
                ) from error
            files = [file_report("ok", case=case, message=said) for case, said in remarks.items()]
            record_run(challenge, submission, out, files)
        entered.append(replace(submission, status="scored"))
    return entered


def _how_to_run(challenge: Challenge) -> str:
    datasets = " ".join(f"--dataset {quote(source)}" for source in challenge.dataset.sources)
    split = challenge.folder.path / challenge.config.split
    modalities = ",".join(challenge.dataset.modalities)
    return (
        f"Make one with: bench run --method METHOD {datasets} --modalities {quote(modalities)} "
        f"--split {quote(str(split))}"
    )


def _fair_masks(challenge: Challenge, run: Run, phase: Phase) -> dict[str, Path]:
    """Its masks for a phase, if it covers that phase and knew no more than a participant may."""
    fold, folder = challenge.fold(phase), RunFolder(run.path)
    scores = run.scores
    if untested := sorted(set(fold.test) - set(scores["case"])):
        raise InputError(
            f"{run.path} does not test {listing(untested)} of the {phase.name} phase. "
            f"{_how_to_run(challenge)}"
        )
    if run.record.split is not None:
        overlapping = [f for f in read_split(folder.split).folds if set(f.test) & set(fold.test)]
        if extra := sorted({case for each in overlapping for case in each.train} - set(fold.train)):
            raise InputError(
                f"{run.path} learnt from {listing(extra)}, which is not training data in the "
                f"{phase.name} phase. {_how_to_run(challenge)}"
            )
    predicted = set(scores["case"][scores["prediction_ml"].notna()])
    masks = {case: folder.prediction(case) for case in fold.test if case in predicted}
    if lost := [case for case, mask in masks.items() if not mask.is_file()]:
        raise InputError(f"{run.path} has lost its predictions for {listing(lost)}. Run it again.")
    return masks
