"""A hash of a user's class as it is in memory: its code, and all that the code refers to.

Files do not tell this. A notebook has none, a factory makes many classes from one, and a module
may have been edited since it was imported.
"""

import dis
import hashlib
import io
import logging
import secrets
import site
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copyreg import dispatch_table
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..progress import Progress
from .method import Method

_PACKAGE = __name__.partition(".")[0]
_PLAIN = (type(None), bool, int, float, complex, range, type(...))
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_INERT = (logging.Logger, io.TextIOBase, Progress, *_LOCKS)
_READS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD"}

# For each class, the states that its own runs left it in, with the states they began in.
_began_as: WeakKeyDictionary[type | FunctionType, dict[str, str]] = WeakKeyDictionary()


@dataclass(frozen=True)
class State:
    digest: str
    """`<Python version>:<hash>`, then a space and the type of a value that defeated the hash."""
    built_in: frozenset[type]
    """The classes of this package that it derives from or uses."""
    texts: frozenset[str]
    """Each text and path that it holds."""


def is_built_in(found: type) -> bool:
    return found.__module__.partition(".")[0] == _PACKAGE


def method_state(method: Any, *, from_files: bool) -> State:
    """A value that cannot be read gives a hash that matches none, unless files vouch for it."""
    state = _state(method, from_files)
    began = _began_as.get(method, {}) if isinstance(method, type | FunctionType) else {}
    return replace(state, digest=began.get(state.digest, state.digest))


@contextmanager
def own_changes_ignored(method: Any, digest: str) -> Iterator[None]:
    """While a class runs that had this digest: filling a cache of its own does not change it."""
    try:
        yield
    finally:
        if isinstance(method, type | FunctionType):
            _began_as.setdefault(method, {})[_state(method, from_files=False).digest] = digest


def _state(method: Any, from_files: bool) -> State:
    walk = _Walk(method, frozenset())
    digest = walk.digest(method)
    if logs := walk.added_to - walk.read:
        walk = _Walk(method, frozenset(logs))
        digest = walk.digest(method)
    if walk.opaque and not from_files:
        digest = f"{secrets.token_hex(32)} {walk.opaque}"
    python = f"{sys.version_info[0]}.{sys.version_info[1]}"
    return State(f"{python}:{digest}", frozenset(walk.built_in), frozenset(walk.texts))


@cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    return (paths["stdlib"], *site.getsitepackages(), site.getusersitepackages())


def _release() -> str:
    with suppress(PackageNotFoundError):
        return version(_PACKAGE)
    return ""


def _is_installed(file: str) -> bool:
    return file.startswith(_library_folders()) or "site-packages" in PurePath(file).parts


def _is_made_on_request(found: type) -> bool:
    """By a library's factory, or by `type(...)`, which leaves `abc` or `types` as its module."""
    if found.__module__ in ("abc", "types"):
        return getattr(sys.modules[found.__module__], found.__name__, None) is not found
    return "<locals>" in found.__qualname__


def _only_adds(name: str, following: list[dis.Instruction]) -> bool:
    """As in `calls.append(case)` or `count += 1`."""
    texts = [step.argrepr if step.opname == "BINARY_OP" else step.argval for step in following]
    if following and following[0].opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return texts[0] in ("append", "extend")
    stores = any(step.opname.startswith("STORE") and step.argval == name for step in following)
    return texts[1:2] == ["+="] and stores


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


class _Walk:
    """Follows users' code and values. A library's functions and classes count by their names."""

    def __init__(self, method: Any, logs: frozenset[str]) -> None:
        self.built_in: set[type] = set()
        self.read: set[str] = set()
        self.added_to: set[str] = set()
        self.texts: set[str] = set()
        self.opaque = ""
        self._logs = logs
        self._package = method.__module__.partition(".")[0]
        file = getattr(sys.modules.get(method.__module__), "__file__", None)
        self._home = Path(file).parent if file else None
        # Each value is kept, so that no other takes its id.
        self._seen: dict[int, tuple[Any, str]] = {}

    def digest(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if type(value) is str or isinstance(value, PurePath):
            return self._text(str(value))
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle to {getattr(type(value), '__name__', '')}"
            try:
                parts = [self.digest(part) for part in self._parts(value)]
            # Users' objects raise what they like when asked for their contents.
            except Exception:
                self.opaque, parts = type(value).__name__, []
            if isinstance(value, set | frozenset):
                parts.sort()
            text = repr([type(value).__name__, parts])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(value)][1]

    def _text(self, text: str) -> str:
        """Paths made from `__file__` move with the method."""
        self.texts.add(text)
        home = self._home
        if home and text.startswith(str(home)) and PurePath(text).is_relative_to(home):
            return f"beside the method: {PurePath(text).relative_to(home).as_posix()}"
        return repr(text)

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (tuple, list, set, frozenset):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars)
            counts = (value.co_argcount, value.co_kwonlyargcount)
            return [value.co_code, value.co_exceptiontable, value.co_consts, names, counts]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            is_users = self._is_users(value.__name__)
            return self._members(vars(value)) if is_users else [value.__name__]
        return self._object(value)

    def _is_users(self, module: str) -> bool:
        top = module.partition(".")[0]
        if top in (self._package, "__main__"):
            return True
        if top == _PACKAGE or top in sys.stdlib_module_names:
            return False
        facts = getattr(sys.modules.get(top), "__dict__", {})
        places = [facts.get("__file__") or "", *facts.get("__path__", ())]
        return not any(map(_is_installed, places))

    def _members(self, members: Mapping[str, Any]) -> list[Any]:
        return [
            (name, member)
            for name, member in sorted(members.items())
            if not (name in self._logs and isinstance(member, list | deque | int | float))
            and not name.startswith("_abc_")
            and (not name.endswith("__") or isinstance(member, FunctionType))
        ]

    def _class(self, found: type) -> list[Any]:
        if is_built_in(found):
            self.built_in.add(found)
            # A baseline's class may be renamed, but its id stays. A family's base has neither an id
            # nor a version, so it counts as changed with each release.
            is_base = found is not Method and issubclass(found, Method)
            return [vars(found).get("id") or (found.__name__, is_base and _release())]
        if not (self._is_users(found.__module__) or _is_made_on_request(found)):
            return [found.__module__.partition(".")[0], found.__qualname__]
        return [found.__name__, found.__bases__, *self._members(vars(found))]

    def _function(self, function: FunctionType) -> list[Any]:
        code, names = function.__code__, function.__globals__
        enclosed = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                enclosed[name] = cell.cell_contents
        module = names.get("__name__") or "__main__"
        if not self._is_users(module):
            # A library's decorator holds the user's function in its closure.
            inner = [each for name, each in enclosed.items() if "cache" not in name]
            is_made = "<locals>" in code.co_qualname
            return [module.partition(".")[0], code.co_qualname, inner if is_made else None]
        used: dict[str, Any] = {}
        for each in _codes(code):
            used |= self._used_by(each, names)
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [code, defaults, *map(self._members, (enclosed, used, vars(function)))]

    def _used_by(self, code: CodeType, names: Mapping[str, Any]) -> dict[str, Any]:
        """The globals that the code reads, and the user's modules that it imports when called."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        used = {}
        for position, step in enumerate(steps):
            name = step.argval
            if step.opname in _READS:
                adds = _only_adds(name, steps[position + 1 : position + 5])
                (self.added_to if adds else self.read).add(name)
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                if name in names:
                    used[name] = names[name]
                elif name in ("globals", "eval", "exec"):
                    self.opaque = f"call of {name}()"
            elif step.opname == "IMPORT_NAME":
                level, members = steps[position - 2].argval, steps[position - 1].argval
                for member in ("", *(members or ())):
                    typed = "." * level + ".".join(filter(None, (name, member)))
                    used[f"import {typed}"] = self._imported(typed, names.get("__package__"))
        return used

    def _imported(self, name: str, package: str | None) -> ModuleType | None:
        # An import that fails here fails in the run too, where it is reported.
        with suppress(Exception):
            name = resolve_name(name, package)
            top = name.partition(".")[0]
            if top not in sys.modules and top != self._package:
                spec = find_spec(top)
                if spec is None or _is_installed(spec.origin or ""):
                    return None
            if self._is_users(name):
                return import_module(name)
        return None

    def _object(self, value: Any) -> list[Any]:
        if isinstance(value, _INERT):
            return []
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            data = value.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy()
            return [str(value.dtype), tuple(value.shape), data]
        if isinstance(value, np.ndarray) and type(value) is np.ndarray and value.dtype != object:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        if wrapped and not self._is_users(type(value).__module__):
            return [wrapped]
        # What pickle would store, though nothing is pickled.
        reduce = dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
