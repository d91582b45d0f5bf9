"""Every name, argument and flag of the release is still there, and arguments keep their order."""

import inspect
import json
from pathlib import Path

import pytest
import typer

import lesionbench
from lesionbench.cli.main import _build

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_what_it_took(name):
    before, found = RELEASED["names"][name], getattr(lesionbench, name)
    assert set(before["attributes"]) <= set(dir(found))
    if before["positional"] or before["keywords"]:
        parameters = inspect.signature(found).parameters
        positional = [p.name for p in parameters.values() if p.kind < p.VAR_POSITIONAL]
        assert positional[: len(before["positional"])] == before["positional"]
        assert set(before["keywords"]) <= set(parameters)


@pytest.mark.parametrize("words", RELEASED["commands"])
def test_a_released_command_has_its_flags(words):
    command = typer.main.get_command(_build())
    for word in words.split():
        command = command.commands[word]
    assert set(RELEASED["commands"][words]) <= {flag for p in command.params for flag in p.opts}
