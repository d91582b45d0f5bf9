"""From what was typed after `--method` to the methods of an experiment."""

from collections import Counter
from collections.abc import Sequence

from ..benchmark.methods.method import Method
from ..benchmark.methods.runnable import RunnableMethod
from ..benchmark.runner.planning import ConfiguredMethod
from ..errors import InputError, MachineError
from .analyses.catalogue import describe_analyses, refuse_analysis
from .apply import remember_method_file
from .registry import built_in_methods, find_method, plugin_names

ALL = "all"
Chosen = str | type[Method]


def method_names(given: Sequence[Chosen]) -> list[Chosen]:
    """Each text may list several names. A file's path is left whole, commas and all."""
    names: list[Chosen] = []
    for each in given:
        if isinstance(each, str) and ".py" not in each:
            typed = filter(str.strip, each.split(","))
            names += [ALL if name.strip().casefold() == ALL else name for name in typed]
        else:
            names.append(each)
    return list(dict.fromkeys(names))


def chosen_method(name: Chosen) -> RunnableMethod:
    """A method that the user has chosen to run."""
    if isinstance(name, str):
        refuse_analysis(name)
    method = find_method(name)
    remember_method_file(method)
    return method


def line_up(names: Sequence[Chosen]) -> tuple[list[ConfiguredMethod], dict[str, str]]:
    """Each method once, and why `all` leaves some out whatever the data set."""
    named = [(name, chosen_method(name)) for name in names if name != ALL]
    # Two classes from one factory have one name, and are not one method.
    distinct = {m.record.locator if isinstance(name, str) else name: (name, m) for name, m in named}
    others, left_out = _everything() if ALL in names else ([], {})
    others = [method for method in others if method.record.locator not in distinct]
    ids = Counter(each.record.id for each in (*others, *(pair[1] for pair in distinct.values())))
    methods = [
        ConfiguredMethod(m, name if ids[m.record.id] > 1 and isinstance(name, str) else m.record.id)
        for name, m in distinct.values()
    ]
    methods += [ConfiguredMethod(each, each.record.id, if_suited=True) for each in others]
    return methods, left_out


def _everything() -> tuple[list[RunnableMethod], dict[str, str]]:
    methods, left_out = (
        [],
        dict.fromkeys(describe_analyses(), "is an analysis, and makes no masks"),
    )
    for name in dict.fromkeys([*(method.id for method in built_in_methods()), *plugin_names()]):
        try:
            methods.append(_installed(find_method(name)))
        except InputError as error:
            left_out[name] = str(error)
    return methods, left_out


def _installed(method: RunnableMethod) -> RunnableMethod:
    """A baseline that lacks its extra says so when its settings are checked."""
    if method.record.source == "built-in" and method.check_settings:
        try:
            method.check_settings(next(iter(method.profiles.values())))
        except MachineError:
            raise
        except InputError:
            pass  # The user may yet change that setting.
    return method
