"""`bench challenge`: host a challenge, or send masks or an image to one."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from . import challenge_team
from .challenge_team import Folder, open_database
from .options import CasesOption, TaskOption, WhereOption
from .output import Job, JsonFlag, comma_list, print_json, print_table, say

if TYPE_CHECKING:
    from collections.abc import Mapping

JOB = Job.HOST

PhaseName = Annotated[str, typer.Argument(help="Its name in challenge.toml.")]

app = typer.Typer(help="Host a challenge, or submit to one.", no_args_is_help=True)
app.add_typer(challenge_team.app, name="team")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="A new folder for the challenge.")],
    dataset: Annotated[
        list[str] | None, typer.Option(help="The data set; repeat to pool.", show_default="demo")
    ] = None,
    where: WhereOption = None,
    cases: CasesOption = None,
    split: Annotated[
        str | None,
        typer.Option(
            help="holdout, A+B:C, or a split file with one or two folds.",
            show_default="half for training, a quarter for each phase",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The title of its pages.")] = None,
    metrics: Annotated[str, typer.Option(help="What is scored and ranked.")] = "dice,hd95",
    convention: Annotated[str | None, typer.Option(help="The metrics' definitions.")] = None,
    task: TaskOption = None,
    seed: Annotated[int, typer.Option(help="Decides who is in which part.")] = 0,
    json: JsonFlag = False,
) -> None:
    """Make a challenge with a public validation phase and a hidden final one."""
    from shlex import quote

    from ..submissions.challenge.creation import create_challenge

    challenge = create_challenge(
        folder,
        dataset or ["demo"],
        split,
        name=name,
        metrics=comma_list(metrics),
        convention=convention,
        task=task,
        where=where,
        cases=cases,
        seed=seed,
    )
    phases = [
        {"name": phase, "train": len(fold.train), "test": len(fold.test)}
        for phase, fold in challenge.folds.items()
    ]
    if json:
        print_json({"folder": folder, "synthetic": challenge.dataset.synthetic, "phases": phases})
        return
    print(challenge.config.name + (" (synthetic data)" if challenge.dataset.synthetic else ""))
    print_table(
        ["phase", "training cases", "test cases"], ([*map(str, p.values())] for p in phases)
    )
    say(f"Check the dates and quotas in {folder / 'challenge.toml'}, then:")
    say(f"  bench challenge team add {quote(str(folder))} NAME")
    say(f"  bench challenge serve {quote(str(folder))}")


@app.command()
def serve(
    folder: Folder,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8000,
    json: JsonFlag = False,
) -> None:
    """Run the web server and its workers, until Ctrl-C."""
    if missing := [name for name in ("fastapi", "uvicorn", "huey") if find_spec(name) is None]:
        raise InputError(
            f"Serving needs the [server] extra, and {', '.join(missing)} is not installed. "
            "In lesionbench's source folder, run: pip install '.[server]'"
        )
    from ..submissions.challenge import serving

    def ready(url: str) -> None:
        if json:
            print_json({"url": url})
        else:
            print(f"Serving {folder} at {url} (Ctrl-C stops it)")
        sys.stdout.flush()

    if host not in ("127.0.0.1", "::1", "localhost"):
        say("Warning: without a TLS proxy in front, tokens cross the network unencrypted.")
    serving.serve(folder, host, port, ready)


@app.command()
def submit(
    path: Annotated[Path, typer.Argument(help="A folder or zip of masks, or an image archive.")],
    server: Annotated[str, typer.Option(envvar="LESIONBENCH_SERVER", help="Its web address.")],
    token: Annotated[str, typer.Option(envvar="LESIONBENCH_TOKEN", help="Your team's token.")],
    phase: Annotated[str | None, typer.Option(show_default="the open public phase")] = None,
    wait: Annotated[bool, typer.Option(help="Stay until it has its outcome.")] = True,
    json: JsonFlag = False,
) -> None:
    """Send masks or an image to a challenge, and print its report."""
    from ..benchmark.progress import Progress
    from ..submissions.challenge.client import Client

    client = Client(server, token)
    if client.sends_token_in_clear:
        say("Warning: this address is not https, so your token travels unencrypted.")
    submission = client.submit(path, phase, Progress())
    say(f"Stored as {client.server}/submissions/{submission['id']}")
    if wait:
        submission = client.wait(submission, lambda status: say(f"Status: {status}"))
    if json:
        print_json(submission)
    else:
        _print_report(submission)
    if submission["status"] == "rejected":
        raise typer.Exit(2)
    if submission["status"] == "held" or submission["failed_cases"]:
        raise typer.Exit(1)


def _status_word(submission: "Mapping[str, Any]") -> str:
    marks = (mark for mark in ("withdrawn", "late") if submission.get(mark))
    return next(marks, str(submission["status"]))


def _print_report(submission: "Mapping[str, Any]") -> None:
    files, scores = submission["files"], submission["scores"]
    print(
        f"{submission['file_name']} is {_status_word(submission)}. {submission['message']}".strip()
    )
    if replaced := submission.get("replaces"):
        print(f"It now counts, in place of submission {replaced}.")
    if withheld := submission.get("withheld"):
        print(withheld)
    for each in files:
        if each["status"] != "ok":
            print(f"  {each['status']}: {each['file'] or each['case']}: {each['message']}")
    if cases := [each["status"] for each in files if each["case"]]:
        print(f"{cases.count('ok')} of {len(cases)} cases are in order.")
    if scores:
        rows = ([each["region"], each["metric"], f"{each['mean']:.3f}"] for each in scores)
        print_table(["region", "metric", "mean"], rows)
    for remark in submission.get("remarks", ()):
        say(remark)


@app.command()
def status(folder: Folder, json: JsonFlag = False) -> None:
    """List every submission, which ones count, and the fault behind any that is held."""
    from ..submissions.challenge.config import read_config
    from ..submissions.challenge.folder import ChallengeFolder
    from ..submissions.challenge.state import ledger
    from ..submissions.challenge.state.database import readable

    database, phases = open_database(folder), read_config(ChallengeFolder(folder)).phases
    with database.read() as connection:
        submissions = ledger.select(connection)
        counting = {each for phase in phases for each in ledger.counting_ids(connection, phase)}
    fields = ("id", "created", "team", "phase", "kind", "status", "fault", "withdrawn")
    rows: list[dict[str, Any]] = [
        {field: getattr(each, field) for field in fields}
        | {
            "team": each.entry_name,
            "late": any(phase.name == each.phase and each.is_late(phase) for phase in phases),
            "counts": each.id in counting,
        }
        for each in submissions
    ]
    if json:
        print_json({"submissions": rows})
        return
    for row in rows:
        row["status"] = _status_word(row) + ", counts" * row["counts"]
        row["created"] = readable(row["created"])
    print_table(fields[:-1], ([row[field] for field in fields[:-1]] for row in rows))


@app.command()
def close(folder: Folder, phase: PhaseName, json: JsonFlag = False) -> None:
    """End a phase now. A running server follows at once."""
    from ..api.challenge import close_challenge
    from ..submissions.challenge.state.database import readable, stamp

    deadline = close_challenge(folder, phase)
    if json:
        print_json({"phase": phase, "closes": stamp(deadline)})
    else:
        print(f"The {phase} phase closed on {readable(deadline)}.")
        say(f"To open it again, change `closes` in {folder / 'challenge.toml'}.")


@app.command()
def publish(
    folder: Folder,
    phase: PhaseName,
    undo: Annotated[bool, typer.Option("--undo", help="Hide the board again.")] = False,
    json: JsonFlag = False,
) -> None:
    """Show a closed hidden phase's board on the live site, and each team its scores."""
    from ..api.challenge import publish_challenge

    remarks = publish_challenge(folder, phase, undo=undo)
    for remark in remarks:
        say(remark)
    if json:
        print_json({"phase": phase, "published": not undo, "remarks": remarks})
    else:
        print(f"The {phase} board is " + ("hidden." if undo else f"public, at /board/{phase}."))


@app.command()
def enter(
    folder: Folder,
    run: Annotated[Path, typer.Argument(help="A finished run on the challenge's data set.")],
    name: Annotated[str | None, typer.Option(show_default="the run's name")] = None,
    phase: Annotated[str | None, typer.Option(show_default="every phase")] = None,
    json: JsonFlag = False,
) -> None:
    """Put a baseline's run on the board."""
    from ..submissions.challenge.baselines import enter_baseline
    from ..submissions.challenge.definition import open_challenge

    entered = enter_baseline(open_challenge(folder), run, name, phase)
    if json:
        rows = [{"id": each.id, "phase": each.phase, "name": each.entry_name} for each in entered]
        print_json({"entered": rows})
        return
    for each in entered:
        print(f"Entered {each.entry_name} in the {each.phase} phase.")


@app.command()
def withdraw(
    folder: Folder,
    submission: Annotated[str, typer.Argument(help="Its id, as `status` lists it.")],
    reason: Annotated[str, typer.Option(help="What its team is told.")] = "",
    json: JsonFlag = False,
) -> None:
    """Take a submission off the board, and give its quota back."""
    from ..submissions.challenge import definition
    from ..submissions.challenge.scoring import results

    withdrawn = results.withdraw(definition.open_challenge(folder), submission, reason)
    if json:
        print_json({"withdrawn": withdrawn.id})
    else:
        print(f"Withdrew {withdrawn.id} of {withdrawn.entry_name}.")


@app.command("accept-scans")
def accept_scans(folder: Folder, json: JsonFlag = False) -> None:
    """Accept scans that you replaced on purpose, unless their phase has scores."""
    from ..submissions.challenge.definition import open_challenge
    from ..submissions.challenge.state.known_scans import record_scans

    challenge = open_challenge(folder, allow_changed_scans=True)
    changed = record_scans(challenge.database, challenge.scans())
    if json:
        print_json({"accepted": [{"case": case, "modality": name} for case, name in changed]})
    elif changed:
        print_table(["case", "modality"], changed)
        say("Accepted. Restart `serve`, and tell the teams to download again.")
    else:
        print("No scan has changed.")


@app.command()
def export(
    folder: Folder,
    out: Annotated[Path, typer.Option(help="The folder for the site.")],
    phase: Annotated[str | None, typer.Option(show_default="the last phase")] = None,
    json: JsonFlag = False,
) -> None:
    """Write a phase's board as a static site, also that of a hidden phase."""
    from dataclasses import asdict

    from ..leaderboard.tables.footnotes import spelt_out
    from ..submissions.challenge.definition import open_challenge
    from ..submissions.challenge.export import export_board, late_remarks

    challenge = open_challenge(folder)
    phase = challenge.config.phases[-1].name if phase is None else phase
    table = export_board(challenge, phase, out)
    remarks = [spelt_out(footnote) for footnote in table.footnotes]
    remarks += late_remarks(challenge, challenge.config.phase(phase))
    for remark in remarks:
        say(remark)
    if json:
        print_json({"site": out / "index.html", "standings": asdict(table), "remarks": remarks})
    else:
        print(f"Wrote {out / 'index.html'}")
