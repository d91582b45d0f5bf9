"""Every public name is documented, and its examples run."""

import doctest
import inspect

import pytest

import lesionbench


@pytest.mark.parametrize("name", lesionbench.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = inspect.unwrap(getattr(lesionbench, name))
    assert public.__doc__
    assert not public.__doc__.startswith(f"{name}("), "This is the one that a dataclass makes up."
    runner = doctest.DocTestRunner(
        False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    # A reader who copies an example has nothing else of the module that holds it.
    known = {"lesionbench": lesionbench, name: getattr(lesionbench, name)}
    for example in doctest.DocTestFinder().find(public, name, globs=known):
        runner.run(example, out=report.append)
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", lesionbench.__all__)
def test_a_function_explains_each_argument_and_has_an_example(name):
    public = getattr(lesionbench, name)
    text = inspect.getdoc(public)
    assert text
    if inspect.isfunction(public):
        assert ">>> " in text
        arguments = text.partition("Args:")[2]
        parameters = inspect.signature(public).parameters
        assert [each for each in parameters if f"{each}:" not in arguments] == []
