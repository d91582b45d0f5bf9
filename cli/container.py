"""`bench container`: start, try and package an algorithm image."""

import re
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ..submissions.containers.sandbox import build_sandbox
from .attachment_options import ParametersOption, WeightsFlagOption, WeightsOption
from .options import (
    AllowOption,
    CasesOption,
    ContractOption,
    LimitOption,
    RuntimeOption,
    WhereOption,
)
from .output import Job, JsonFlag, print_json, print_table, say

JOB = Job.HOST

app = typer.Typer(help="Start, try and package an algorithm image.", no_args_is_help=True)


def _print_next_steps(folder: Path) -> None:
    tag = "-".join(re.findall(r"[a-z0-9]+", folder.resolve().name.lower())) or "algorithm"
    print(f"Next (docker works as well):\n  podman build -t {tag} {shlex.quote(str(folder))}")
    print(f"  bench container test {tag}")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")] = Path("algorithm"),
    json: JsonFlag = False,
) -> None:
    """Write a small working algorithm with its Dockerfile."""
    from ..submissions.containers.contexts import write_example

    files = write_example(folder)
    if json:
        print_json({"folder": folder, "files": files})
    else:
        print(f"Wrote {', '.join(files)} into {folder}.")
        _print_next_steps(folder)


@app.command()
def test(
    image: Annotated[str, typer.Argument(help="A local image, an archive or a SIF file.")],
    dataset: Annotated[
        str | None,
        typer.Option(
            help="Take the cases from this data set, not from the contract's demo data set."
        ),
    ] = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    device: Annotated[str, typer.Option(help="cpu, cuda or cuda:N.")] = "cpu",
    contract: ContractOption = "native",
    runtime: RuntimeOption = None,
    limit: LimitOption = None,
    allow: AllowOption = None,
    weights: WeightsOption = None,
    weights_flag: WeightsFlagOption = None,
    parameters: ParametersOption = None,
    json: JsonFlag = False,
) -> None:
    """Try an image on two demo cases, in the sandbox. Exits with 1 if either gives no mask."""
    from ..benchmark.results.rows import FAILED_STATUSES
    from ..submissions.containers.attachments import Attachments
    from ..submissions.containers.opening import container_method
    from ..submissions.containers.trial import trial_dataset, try_method

    sandbox = build_sandbox(runtime, limit, allow)
    given = Attachments.of(weights, weights_flag, parameters)
    with (
        container_method(image, contract=contract, sandbox=sandbox, attachments=given) as method,
        trial_dataset(contract, dataset, where, cases) as loaded,
    ):
        say(f"Trying {image} on {loaded.name}{' (synthetic)' if loaded.synthetic else ''}.")
        rows = try_method(method, loaded, device)
    failed = {row.case: row for row in rows if row.status in FAILED_STATUSES}
    if json:
        about = {"dataset": loaded.name, "synthetic": loaded.synthetic, **method.record.details}
        print_json({"passed": not failed, **about, "cases": [asdict(row) for row in rows]})
    else:
        cells = [(row.case, row.region, row.status, row.failure, f"{row.dice:.3f}") for row in rows]
        print_table(("case", "region", "status", "failure", "Dice"), cells)
        for message, case in {row.message: row.case for row in failed.values()}.items():
            print(f"\n{case}: {message}")
        print(f"\nThe image {'failed' if failed else 'works'} under the {contract} contract.")
    if failed:
        raise typer.Exit(1)


@app.command()
def pack(
    run: Annotated[Path, typer.Argument(help="A run that `bench run --method` trained.")],
    out: Annotated[
        Path | None, typer.Option(help="A new or empty folder. By default, <run's name>-image.")
    ] = None,
    fold: Annotated[
        str | None, typer.Option(help="Pack this fold's model. By default all are averaged.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="FILE.py:ClassName, for a method that is not built in.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Write the build context of an image that applies a run's trained models."""
    from ..benchmark.runs.store import load_run
    from ..submissions.containers.contexts import pack_run

    folder = out or Path(f"{run.resolve().name}-image")
    count = pack_run(load_run(run), folder, fold=fold, method=method)
    if json:
        print_json({"folder": folder, "models": count})
    else:
        print(f"Packed {count} model{'s' if count > 1 else ''} into {folder}.")
        _print_next_steps(folder)
