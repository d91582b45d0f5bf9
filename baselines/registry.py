"""Finding a method by name: built in, a plugin's entry point, or `file.py:ClassName`.

Any of them may end in `+crf`.
"""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from ..benchmark.methods.method import Method
from ..benchmark.methods.method_files import import_file
from ..benchmark.methods.runnable import MethodRecord, RunnableMethod
from ..errors import InputError, listing, unknown_choice
from .evidence import evidence_for
from .identity import crf_identity, identity_of

PLUGIN_GROUP = "lesionbench.methods"
CRF_SUFFIX = "+crf"

_FAMILIES = ("networks", "forests", "generative", "interactive")


def find_method(method: str | type[Method]) -> RunnableMethod:
    if not isinstance(method, str):
        return _runnable(method, "class")
    runnable = _named(method)
    return replace(runnable, reopen=partial(_found_again, runnable.record.locator))


def _found_again(locator: str) -> AbstractContextManager[RunnableMethod]:
    return nullcontext(_named(locator))


def _named(method: str) -> RunnableMethod:
    if method.rstrip().casefold().endswith(CRF_SUFFIX):
        return _with_crf(method.rstrip()[: -len(CRF_SUFFIX)].rstrip())
    if in_file := re.fullmatch(r"(.+\.py)(?::(\w*))?", method):
        return _from_file(Path(in_file[1]).expanduser(), in_file[2])
    name = method.strip().casefold()
    # A method's module is named after it, so the usual case imports nothing else.
    own_module = name.replace("-", "_")
    if own_module not in _modules() and name in _plugins():
        return _from_plugin(_plugins()[name])
    for _, module in sorted(_modules().items(), key=lambda each: each[0] != own_module):
        for found in _built_into(module):
            if name in (found.id, *found.aliases):
                return _runnable(found, "built-in")
    names = [name for found in built_in_methods() for name in (found.id, *found.aliases)]
    raise unknown_choice("method", method, sorted([*names, *_plugins()]))


def built_in_methods() -> list[type[Method]]:
    return sorted(
        (found for module in _modules().values() for found in _built_into(module)), key=_id_of
    )


def plugin_names() -> list[str]:
    return sorted(_plugins())


def describe(method: RunnableMethod) -> dict[str, Any]:
    """A method as `bench methods` shows it."""
    needs = method.needs
    extras = {
        "prompts": needs.prompts,
        "earlier visits": needs.earlier_visits,
        "controls": needs.controls,
    }
    return {
        "id": method.record.id,
        "aliases": list(vars(method.create).get("aliases", ())),
        "kind": method.record.track,
        "inputs": [*(needs.modalities or ["any modality"]), *filter(extras.get, extras)],
        "idea": " ".join(inspect.cleandoc(method.create.__doc__ or "").split("\n\n")[0].split()),
        "citation": method.record.citation,
        "source": method.record.source,
        "evidence": evidence_for(method.record.id) if method.record.source == "built-in" else "",
        "profiles": method.profiles,
    }


def _id_of(method: type[Method]) -> str:
    # An inherited id would pass a subclass off as the method that it changes.
    return str(vars(method).get("id") or method.__name__)


def _modules() -> dict[str, str]:
    """Each baseline's module, by its own name. One that is a package has a `method.py`."""
    modules = {"threshold": "threshold"}
    for family in _FAMILIES:
        for found in pkgutil.iter_modules([str(Path(__file__).with_name(family))]):
            modules[found.name] = f"{family}.{found.name}{'.method' * found.ispkg}"
    return modules


def _plugins() -> dict[str, EntryPoint]:
    return {point.name.casefold(): point for point in entry_points(group=PLUGIN_GROUP)}


def _methods_in(module: ModuleType) -> Iterator[type[Method]]:
    for member in vars(module).values():
        is_method = isinstance(member, type) and issubclass(member, Method)
        if is_method and (member.__module__ + ".").startswith(module.__name__ + "."):
            yield member


def _built_into(module: str) -> Iterator[type[Method]]:
    for found in _methods_in(import_module(f".{module}", __package__)):
        if not (found.__name__.startswith("_") or inspect.isabstract(found)):
            yield found


def _with_crf(method: str) -> RunnableMethod:
    from .shared.crf.with_crf import WithCrf, with_crf

    # A stored run's method id is looked up by name, so a name must never lead to a file.
    if method.endswith(".py"):
        raise InputError(f"Name the class too, as in {method}:ClassName{CRF_SUFFIX}.")
    first = find_method(method)
    assert isinstance(first.create, type)
    both = _runnable(with_crf(first.create, first.record.id), "built-in")
    changes = {
        "id": first.record.id + CRF_SUFFIX,
        "locator": first.record.locator + CRF_SUFFIX,
        **crf_identity(first.record, WithCrf.version),
    }
    return replace(both, record=first.record.model_copy(update=changes))


def _from_plugin(point: EntryPoint) -> RunnableMethod:
    try:
        found = point.load()
    except Exception as error:
        raise InputError(
            f"The plugin '{point.name}' ({point.value}) does not load: {error!r}. "
            "Fix or uninstall its package."
        ) from error
    return _runnable(found, "plugin", name=point.name, locator=point.name)


def _from_file(path: Path, class_name: str | None) -> RunnableMethod:
    module, path = import_file(path), path.resolve()
    defined = {found.__name__: found for found in _methods_in(module)}
    if not class_name and len(defined) != 1:
        raise InputError(
            f"Name a subclass of lesionbench.Method, as in {path}:ClassName. "
            f"The file defines {listing(defined) or 'none'}."
        )
    class_name = class_name or next(iter(defined))
    if not hasattr(module, class_name):
        raise unknown_choice(f"class in {path}", class_name, defined)
    return _runnable(getattr(module, class_name), "file", locator=f"{path}:{class_name}")


def _runnable(method: Any, source: Any, *, name: str = "", locator: str = "") -> RunnableMethod:
    if not (isinstance(method, type) and issubclass(method, Method)):
        if isinstance(method, Method):
            raise InputError(f"Give the class {type(method).__name__} itself, not an instance.")
        raise InputError(f"{locator or method!r} must be a subclass of lesionbench.Method.")
    if inspect.isabstract(method):
        lacking = listing(sorted(method.__abstractmethods__))
        raise InputError(
            f"{locator or method.__name__} does not define {lacking}. Add them, or if it is "
            "trained already, use `bench evaluate`."
        )
    if not inspect.ismethod(method.load):
        raise InputError(
            f"{locator or method.__name__}: make `load` a @classmethod that returns the method."
        )
    try:
        inspect.signature(method).bind()
    except TypeError as error:
        raise InputError(
            f"{locator or method.__name__} must be made without arguments. Put them in `profiles`."
        ) from error
    record = MethodRecord(
        id=name or _id_of(method),
        source=source,
        track="interactive" if method.needs.prompts else "automatic",
        budget=method.needs.budget,
        locator=locator or _id_of(method),
        citation=method.citation,
        **identity_of(method, from_files=source != "class"),
    )
    return RunnableMethod(
        record=record,
        create=method,
        load=method.load,
        needs=method.needs,
        profiles=method.profiles,
        check_settings=method.check_settings,
        prepares=method.prepare is not Method.prepare,
    )
