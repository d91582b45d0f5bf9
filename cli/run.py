"""`bench run`"""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .output import JsonFlag, comma_list, results_only
from .sandbox_options import AllowOption, ContractOption, LimitOption, RuntimeOption, build_sandbox
from .scheduler_option import SchedulerOption, cluster_at


def command(
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M",
            help="A name from `bench methods`, FILE.py:ClassName, or `all`. Add +crf to refine it. "
            "Repeat it for several runs.",
        ),
    ] = None,
    container: Annotated[
        str | None, typer.Option(metavar="IMAGE", help="A local image or an archive, to sandbox.")
    ] = None,
    recipe: Annotated[
        str | None,
        typer.Option(
            metavar="R",
            help="A paper's tables (mi-unet, multipath-25d, deepmedic), first-results or a file.",
        ),
    ] = None,
    dataset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="D",
            help="A built-in name, a folder, a manifest or a spec. Repeat it to pool data sets.",
            show_default="demo",
        ),
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(
            metavar="S",
            help="cross-study, kfold, sorted-kfold, holdout, A+B:C or a split file.",
            show_default="cross-study, or kfold for one study",
        ),
    ] = None,
    folds: Annotated[int | None, typer.Option(metavar="K", help="How many folds.")] = None,
    modalities: Annotated[
        str | None, typer.Option(metavar="A,B", help="Give the method these alone.")
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(metavar="P", help="quick (the default on a CPU) or paper (on a GPU)."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; repeatable."),
    ] = None,
    seed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N",
            help="Seeds the method, not the folds. Repeat it for several runs.",
            show_default="0",
        ),
    ] = None,
    device: Annotated[str | None, typer.Option(metavar="X", help="cpu, cuda or cuda:N.")] = None,
    metrics: Annotated[str | None, typer.Option(metavar="A,B", help="What to score.")] = None,
    convention: Annotated[
        str | None, typer.Option(metavar="C", help="Whose definitions of the metrics.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The name in tables and on the leaderboard.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="RUN", help="The run's folder, or one to hold several.", show_default="runs/…"
        ),
    ] = None,
    scheduler: SchedulerOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan, and stop.")] = False,
    contract: ContractOption = "native",
    runtime: RuntimeOption = None,
    limit: LimitOption = None,
    allow: AllowOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Train, predict and score each fold. Run again, it resumes."""
    from ..api.run import usual_split
    from ..baselines.lineup import ALL, line_up, method_names
    from ..baselines.recipes.experiments import recipe_experiments
    from ..baselines.recipes.reading import recipe_path
    from ..benchmark.methods.settings import parse_assignments, parse_seeds
    from ..benchmark.runner.experiment import ConfiguredMethod, Experiment
    from ..benchmark.scoring.options import ScoringOptions
    from ..datasets.loading import load_dataset
    from ..datasets.splits.making import make_split
    from .run_modes import Request, run_one, run_several

    methods, seeds = method_names(method or ()), parse_seeds(seed or ())
    if bool(methods) + (container is not None) + (recipe is not None) != 1:
        raise InputError(
            "Give one --container, one --recipe or any number of --method, and no mixture. "
            "`bench methods` lists the methods."
        )
    if container is None and (runtime or limit or allow or contract != "native"):
        raise InputError("--contract, --runtime, --limit and --allow go with --container alone.")
    if recipe is not None and {split, folds, modalities, metrics, convention, name} != {None}:
        raise InputError(
            "A recipe fixes its splits, modalities, metrics and names. Leave those options out, "
            f"or edit a copy of {recipe_path(recipe)}."
        )
    is_lineup = len(methods) > 1 or ALL in methods
    if name and is_lineup:
        raise InputError("--name is for one method. To name several, write a recipe.")
    changes = parse_assignments(assignments or ())
    with results_only(), ExitStack() as stack:
        cluster = stack.enter_context(cluster_at(scheduler))
        request = Request(changes, device, cluster, dry_run)
        if recipe is not None:
            experiments, left_out = recipe_experiments(
                recipe, dataset or (), out=out, profile=profile, seeds=seeds
            )
            report = run_several(experiments, left_out, request)
        else:
            configured, left_out = line_up(methods)
            if container is not None:
                from ..submissions.containers.opening import container_method

                sandbox = build_sandbox(runtime, limit, allow)
                opened = container_method(container, contract=contract, sandbox=sandbox)
                runnable = stack.enter_context(opened)
                configured = [ConfiguredMethod(runnable, runnable.record.id)]
            loaded = load_dataset(dataset or "demo", modalities=comma_list(modalities))
            experiment = Experiment(
                methods=[replace(each, name=name or each.name) for each in configured],
                dataset=loaded,
                scoring=ScoringOptions.for_dataset(loaded, comma_list(metrics), convention),
                split=make_split(loaded, split or usual_split(loaded), folds=folds),
                seeds=seeds or [0],
                profile=profile,
                folder=out,
            )
            if is_lineup or len(seeds) > 1:
                report = run_several([experiment], left_out, request)
            else:
                report = run_one(experiment, request)
    if not report(as_json):
        raise typer.Exit(1)
