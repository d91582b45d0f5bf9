"""`bench challenge team`: teams and their tokens. These work while the server runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from ..submissions.challenge.state.database import Database

app = typer.Typer(help="Add teams, and renew or revoke their tokens.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(help="The challenge's folder.")]
_Name = Annotated[str, typer.Argument(help="The team's name, as the board shows it.")]


def open_database(path: Path) -> "Database":
    from ..submissions.challenge.config import read_config
    from ..submissions.challenge.folder import ChallengeFolder
    from ..submissions.challenge.state.database import Database

    folder = ChallengeFolder(path)
    read_config(folder)
    return Database(folder.database)


def _print_token(name: str, token: str, json: bool) -> None:
    say(f"Send this token to {name}. It is not stored, and cannot be shown again.")
    if json:
        print_json({"team": name, "token": token})
    else:
        print(token)


@app.command()
def add(folder: Folder, name: _Name, json: JsonFlag = False) -> None:
    """Add a team, and print its token."""
    from ..submissions.challenge.state.teams import add_team

    _print_token(name, add_team(open_database(folder), name), json)


@app.command()
def token(folder: Folder, name: _Name, json: JsonFlag = False) -> None:
    """Print a new token for a team. Its old one stops working."""
    from ..submissions.challenge.state.teams import renew_token

    _print_token(name, renew_token(open_database(folder), name), json)


@app.command()
def revoke(folder: Folder, name: _Name, json: JsonFlag = False) -> None:
    """End a team's access at once. Its submissions stay."""
    from ..submissions.challenge.state.teams import revoke_token

    revoke_token(open_database(folder), name)
    if json:
        print_json({"team": name, "revoked": True})
    else:
        print(f"The token of {name} is revoked.")


@app.command("list")
def list_(folder: Folder, json: JsonFlag = False) -> None:
    """List the teams."""
    from ..submissions.challenge.state.teams import list_teams

    teams = list_teams(open_database(folder))
    if json:
        print_json({"teams": [{"team": t.name, "revoked": not t.has_token} for t in teams]})
    else:
        print_table(
            ["team", "token"], ([t.name, "valid" if t.has_token else "revoked"] for t in teams)
        )
