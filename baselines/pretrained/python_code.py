"""A user's function, or a `Method` that only predicts, as a pretrained model."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from ...benchmark.methods.method import Context, Method, Needs, Prediction, Scan
from ...benchmark.methods.method_files import import_file
from ...benchmark.methods.named_files import named_files
from ...benchmark.methods.pretrained import PretrainedMethod, pretrained
from ...benchmark.methods.runnable import MethodRecord, RunnableMethod
from ...benchmark.methods.state import method_state, own_changes_ignored
from ...datasets.modalities import known_modality, modality_name
from ...errors import InputError, MachineError, listing, unknown_choice
from ..identity import versions_of


class _Wrapped(PretrainedMethod):
    def __init__(self, model: Any, name: str) -> None:
        if isinstance(model, type):
            model = type(model.__name__, (model, PretrainedMethod), {})()
        self._model, self._name = model, name

    def predict(self, scan: Scan, context: Context) -> Prediction:
        model = self._model
        try:
            found: Any = model.predict(scan, context) if isinstance(model, Method) else model(scan)
        except KeyError as error:
            asked = str(error).strip("'")
            if asked in scan.images or not known_modality(asked):
                raise
            # Every case has the same modalities, so this is no failure on one of them.
            raise MachineError(
                f"{self._name} reads {asked}, but is given {listing(scan.images)}. Choose another "
                "data set, or correct its `needs`."
            ) from error
        is_array = hasattr(found, "__array__")
        return Prediction(found) if is_array else cast(Prediction, found)


@contextmanager
def file_model(path: Path, name: str | None) -> Iterator[RunnableMethod]:
    """`name` may be left out if the file defines one model."""
    module, path = import_file(path), path.resolve()
    defined = _models_in(module)
    if not name and len(defined) != 1:
        raise InputError(
            f"Name the function or class, as in {path}:predict. "
            f"The file defines {listing(defined) or 'none'}."
        )
    name = name or defined[0]
    if not hasattr(module, name):
        raise unknown_choice(f"function or class in {path}", name, defined)
    model = getattr(module, name)
    usual = path.stem if len(defined) == 1 and not isinstance(model, type) else name
    runnable, _ = _runnable(model, usual, f"{path}:{name}", [path])
    yield replace(runnable, reopen=partial(file_model, path, name))


@contextmanager
def object_model(model: object) -> Iterator[RunnableMethod]:
    """A function, class or callable that exists in this process alone."""
    name = str(getattr(model, "__name__", type(model).__name__)).strip("<>")
    runnable, state = _runnable(model, name, name, [])
    with own_changes_ignored(model, state):
        yield runnable


def _models_in(module: ModuleType) -> list[str]:
    return [
        name
        for name, member in vars(module).items()
        if (inspect.isfunction(inspect.unwrap(member)) or _is_method_class(member))
        and member.__module__ == module.__name__
        and not name.startswith("_")
    ]


def _is_method_class(model: object) -> bool:
    return isinstance(model, type) and issubclass(model, Method)


def _runnable(
    model: Any, name: str, locator: str, scripts: list[Path]
) -> tuple[RunnableMethod, str]:
    _check(model, locator)
    name = getattr(model, "__dict__", {}).get("id") or name
    state = method_state(model, from_files=bool(scripts))
    profiles = getattr(model, "profiles", {})
    citation = getattr(model, "citation", "")
    runnable = pretrained(
        MethodRecord(id=name, source="python", locator=locator, citation=citation),
        partial(_Wrapped, model, name),
        _needs(model, locator),
        code=[state.digest, versions_of(state.built_in)],
        files=named_files(state.texts, scripts, Path.cwd()),
        profiles=profiles if any(profiles.values()) else {},
        check_settings=getattr(model, "check_settings", None),
    )
    return runnable, state.digest


def _needs(model: object, locator: str) -> Needs:
    needs = getattr(model, "needs", Needs())
    if not isinstance(needs, Needs) or isinstance(needs.modalities, str):
        raise InputError(f'{locator}: write `needs` as Needs(modalities=("t1", "flair")).')
    usual = ("|".join(map(modality_name, need.split("|"))) for need in needs.modalities)
    return replace(needs, modalities=tuple(usual))


def _check(model: Any, locator: str) -> None:
    if _is_method_class(model):
        if "predict" in model.__abstractmethods__:
            raise InputError(f"{locator} does not define predict. Add it.")
        if model.fit not in (Method.fit, PretrainedMethod.fit):
            raise InputError(
                f"{locator} defines `fit`. Train it with `bench run` and evaluate that run, or "
                "remove `fit` if it is trained already."
            )
        _require_arguments(model, 0, f"{locator} must be made without arguments.")
    elif not isinstance(model, Method):
        advice = f"{locator} must be a function of one Scan, or a subclass of lesionbench.Method."
        if isinstance(model, type) or not callable(model):
            raise InputError(advice)
        _require_arguments(model, 1, advice)


def _require_arguments(function: Callable[..., object], count: int, advice: str) -> None:
    try:
        inspect.signature(function).bind(*[None] * count)
    except (TypeError, ValueError) as error:
        raise InputError(advice) from error
