"""Runs methods over their splits. Run again, it resumes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...datasets.dataset import Dataset
from ...datasets.splits.making import Split
from ...errors import InputError
from ...storage.machine_faults import full_disk
from ..execution.tasks import Executor, Graph
from ..methods.runnable import RunnableMethod
from ..methods.state import own_changes_ignored
from ..progress import Progress
from ..runs.identity import locked
from ..runs.store import Run
from ..scoring.options import ScoringOptions
from .job import RunJob
from .plan import Plan
from .planning import ConfiguredMethod, Experiment, plan_experiments

Outcome = tuple[Plan, Run | Exception]


def run_method(
    method: RunnableMethod,
    dataset: Dataset,
    split: Split,
    out: Path | None,
    *,
    scoring: ScoringOptions,
    settings: Mapping[str, Any] | None = None,
    profile: str | None = None,
    seed: int = 0,
    name: str | None = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """An experiment of one in this process, which raises whatever stops it."""
    experiment = Experiment(
        methods=[ConfiguredMethod(method, name or method.record.id)],
        dataset=dataset,
        split=split,
        scoring=scoring,
        folder=out,
        is_single=True,
        profile=profile,
        seeds=[seed],
    )
    (planned,) = plan_experiments([experiment], Executor(), changes=settings or {}, device=device)
    ((_, outcome),) = run_plans(planned.plans, Executor(), progress or Progress(quiet=True))
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_plans(plans: Sequence[Plan], executor: Executor, progress: Progress) -> Iterator[Outcome]:
    """Yield each run, or what stopped it, as it ends. Only a full disk stops them all."""
    for together in [plans] if executor.is_parallel else ([plan] for plan in plans):
        with ExitStack() as locks:
            for plan, outcome in _outcomes(together, executor, progress, locks):
                if isinstance(outcome, OSError) and full_disk(outcome):
                    raise outcome
                yield plan, outcome


def _outcomes(
    plans: Sequence[Plan], executor: Executor, progress: Progress, locks: ExitStack
) -> Iterator[Outcome]:
    jobs: list[tuple[Plan, RunJob]] = []
    graphs: list[Graph] = []
    for plan in plans:
        try:
            locks.enter_context(locked(plan.folder.path))
            if plan.record.method.source == "class":
                state = plan.method.record.state_hash
                locks.enter_context(own_changes_ignored(plan.method.create, state))
            _announce(plan, progress)
            if record := plan.finished_record():
                progress.say("This run is already complete.")
                yield plan, Run(plan.folder.path, record)
                continue
            job = RunJob(plan, executor, progress)
            graphs.append(job.begin())
            jobs.append((plan, job))
        except (InputError, OSError) as error:
            yield plan, error
    for position, failure in executor.perform(graphs):
        plan, job = jobs[position]
        yield plan, failure or job.finish()


def _announce(plan: Plan, progress: Progress) -> None:
    notes = [n for n in (*plan.dataset.notes, *plan.split.notes) if n not in plan.notices]
    progress.say("\n".join([plan.record.title, *notes, f"Writing to {plan.folder.path}"]))
    if budget := plan.method.needs.budget:
        progress.say(f"Interactive: a simulated user gives {budget}.")
