"""`bench run` for one run and for several. Each does the work, and returns how to report it."""

import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ..api import run as _api
from ..benchmark.execution.child import ChildExecutor
from ..benchmark.execution.tasks import Executor
from ..benchmark.progress import Progress
from ..benchmark.runner.experiment import (
    Experiment,
    Planned,
    check_settings_are_known,
    plan_experiment,
)
from ..benchmark.runner.plan import Plan, plan_run
from ..benchmark.runner.running import run_plan, run_plans
from ..benchmark.runs.store import Run
from .output import explained, say
from .printing.runs import report_one, report_plan, report_several

Report = Callable[[bool], bool]
"""Prints, as JSON if told to, and returns whether all went well."""


@dataclass(frozen=True)
class Request:
    changes: Mapping[str, str]
    device: str | None
    cluster: Executor | None
    dry_run: bool


def _typed() -> str:
    return shlex.join(["bench", *sys.argv[1:]])


def run_one(experiment: Experiment, request: Request) -> Report:
    """The experiment's folder is the run's own."""
    (configured,), (seed,) = experiment.methods, experiment.seeds
    executor = request.cluster or Executor()
    in_container = configured.method.record.source == "container"
    plan = plan_run(
        configured.method,
        experiment.dataset,
        experiment.split,
        experiment.folder,
        scoring=experiment.scoring,
        device=executor.device(request.device, in_container=in_container),
        profile=experiment.profile,
        settings=request.changes,
        seed=seed,
        name=configured.name,
        command=_typed(),
    )
    if plan.notice:
        say(plan.notice)
    if request.dry_run:
        return partial(report_plan, [Planned("", [plan], {})], {})
    run = run_plan(plan, executor, Progress())
    _api.draw_figures(run, plan.dataset)
    return partial(report_one, plan, run)


def run_several(
    experiments: Sequence[Experiment], left_out: Mapping[str, str], request: Request
) -> Report:
    """All are planned first, so that a mistake in the last is found before the first trains."""
    executor = request.cluster or ChildExecutor()
    methods = [each for experiment in experiments for each in experiment.methods]
    check_settings_are_known(request.changes, methods)
    planned = [
        plan_experiment(
            experiment, executor, changes=request.changes, device=request.device, command=_typed()
        )
        for experiment in experiments
    ]
    left_out = {
        **{name: why for each in planned for name, why in each.left_out.items()},
        **left_out,
    }
    plans = [plan for each in planned for plan in each.plans]
    notices = [*(text for each in planned for text in each.remarks), *(p.notice for p in plans)]
    for notice in filter(None, dict.fromkeys(notices)):
        say(notice)
    if request.dry_run:
        return partial(report_plan, planned, left_out)
    say(f"{len(plans)} runs" + f"; left out: {', '.join(left_out)}" * bool(left_out))
    outcomes: dict[Plan, Run | Exception] = {}
    for plan, outcome in run_plans(plans, executor, Progress()):
        outcomes[plan] = outcome
        if isinstance(outcome, Run):
            _api.draw_figures(outcome, plan.dataset)
        ending = "done." if isinstance(outcome, Run) else f"stopped. {explained(outcome)}"
        say(f"[{len(outcomes)}/{len(plans)}] {plan.record.name}: {ending}\n")
    return partial(report_several, planned, outcomes, left_out)
