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
from ..progress import Progress
from ..runs.identity import locked
from ..runs.store import Run
from ..scoring.options import ScoringOptions
from .job import RunJob
from .plan import Plan, plan_run

Outcome = tuple[Plan, Run | Exception]


def run_entrant(
    method: RunnableMethod,
    dataset: Dataset,
    split: Split,
    out: Path | None,
    *,
    scoring: ScoringOptions,
    profile: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    device: str | None = None,
    name: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """One run in this process, into `out` or a folder under `runs/` that is named after it."""
    executor = Executor()
    plan = plan_run(
        method,
        dataset,
        split,
        out,
        scoring=scoring,
        device=executor.device(device, in_container=method.record.source == "container"),
        profile=profile,
        settings=settings,
        seed=seed,
        name=name,
    )
    return run_plan(plan, executor, progress or Progress(quiet=True))


def run_plan(plan: Plan, executor: Executor, progress: Progress) -> Run:
    """One run, which raises whatever stops it."""
    ((_, outcome),) = run_plans([plan], executor, progress)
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
    notes = [*plan.dataset.notes, *plan.split.notes]
    progress.say("\n".join([plan.record.title, *notes, f"Writing to {plan.folder.path}"]))
    if budget := plan.method.needs.budget:
        progress.say(f"Interactive: a simulated user gives {budget}.")
