"""From what was typed after `--method` to the methods of an experiment."""

from collections import Counter
from collections.abc import Sequence

from ..benchmark.methods.runnable import RunnableMethod
from ..benchmark.runner.experiment import ConfiguredMethod
from ..errors import InputError
from .analyses.catalogue import describe_analyses, refuse_analysis
from .apply import remember_method_file
from .registry import built_in_methods, find_method, plugin_names

ALL = "all"


def method_names(typed: Sequence[str]) -> list[str]:
    """Each option may list several names. A file's path is left whole, commas and all."""
    names = [name for text in typed for name in ([text] if ".py" in text else text.split(","))]
    names = [ALL if name.strip().casefold() == ALL else name for name in names]
    return list(dict.fromkeys(name for name in names if name.strip()))


def chosen_method(name: str) -> RunnableMethod:
    """A method that the user has chosen to run."""
    refuse_analysis(name)
    method = find_method(name)
    remember_method_file(method)
    return method


def line_up(names: Sequence[str]) -> tuple[list[ConfiguredMethod], dict[str, str]]:
    """Each method once, and why `all` leaves some out whatever the data set."""
    named = {name: chosen_method(name) for name in names if name != ALL}
    distinct = {method.record.locator: (name, method) for name, method in named.items()}
    others, left_out = _everything() if ALL in names else ([], {})
    others = [method for method in others if method.record.locator not in distinct]
    ids = Counter(each.record.id for each in (*others, *(pair[1] for pair in distinct.values())))
    methods = [
        ConfiguredMethod(method, method.record.id if ids[method.record.id] == 1 else name)
        for name, method in distinct.values()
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
            methods.append(find_method(name))
        except InputError as error:
            left_out[name] = str(error)
    return methods, left_out
