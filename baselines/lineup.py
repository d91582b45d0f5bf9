"""From what was typed after `--method` to the contenders of an experiment."""

from collections import Counter
from collections.abc import Sequence

from ..benchmark.methods.runnable import Entrant
from ..benchmark.runner.experiment import Contender
from ..errors import InputError
from .analyses import describe_analyses, refuse_analysis
from .apply import remember_method_file
from .registry import built_in_methods, find_method, plugin_names

ALL = "all"


def method_names(typed: Sequence[str]) -> list[str]:
    """Each option may list several names. A file's path is left whole, commas and all."""
    names = [name for text in typed for name in ([text] if ".py" in text else text.split(","))]
    names = [ALL if name.strip().casefold() == ALL else name for name in names]
    return list(dict.fromkeys(name for name in names if name.strip()))


def chosen_method(name: str) -> Entrant:
    """A method that the user has chosen to run."""
    refuse_analysis(name)
    entrant = find_method(name)
    remember_method_file(entrant)
    return entrant


def line_up(names: Sequence[str]) -> tuple[list[Contender], dict[str, str]]:
    """Each method once, and why `all` leaves some out whatever the cohort."""
    named = {name: chosen_method(name) for name in names if name != ALL}
    distinct = {entrant.record.locator: (name, entrant) for name, entrant in named.items()}
    others, left_out = _everything() if ALL in names else ([], {})
    others = [entrant for entrant in others if entrant.record.locator not in distinct]
    ids = Counter(each.record.id for each in (*others, *(pair[1] for pair in distinct.values())))
    contenders = [
        Contender(entrant, entrant.record.id if ids[entrant.record.id] == 1 else name)
        for name, entrant in distinct.values()
    ]
    contenders += [Contender(each, each.record.id, if_suited=True) for each in others]
    return contenders, left_out


def _everything() -> tuple[list[Entrant], dict[str, str]]:
    entrants, left_out = (
        [],
        dict.fromkeys(describe_analyses(), "is an analysis, and makes no masks"),
    )
    for name in dict.fromkeys([*(method.id for method in built_in_methods()), *plugin_names()]):
        try:
            entrants.append(find_method(name))
        except InputError as error:
            left_out[name] = str(error)
    return entrants, left_out
