"""Importing a user's method file, with the helpers that lie beside it and no other file's."""

import hashlib
import shlex
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from ...errors import InputError
from ...storage.files import missing_file

# Each folder that we put on the path, with the modules that were loaded before.
_added: dict[str, set[str]] = {}


def import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise missing_file(path)
    path = path.resolve()
    _forget_helpers()
    if str(path.parent) not in sys.path:
        _added[str(path.parent)] = set(sys.modules)
        sys.path.append(str(path.parent))
    name = f"lesionbench_method_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    try:
        # Compiled afresh, because cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise InputError(
            f"{path} does not import: {error!r}. `python {shlex.quote(str(path))}` shows where."
        ) from error
    return module


def _forget_helpers() -> None:
    """Otherwise an edited helper, or another method's namesake, would stay in use."""
    for folder, before in _added.items():
        for name in sys.modules.keys() - before:
            own, file = Path(folder, name.partition(".")[0]), _file_of(sys.modules[name])
            if file == own.with_suffix(".py") or file.is_relative_to(own):
                del sys.modules[name]
        if folder in sys.path:
            sys.path.remove(folder)
    _added.clear()


def _file_of(module: object) -> Path:
    # Through `vars`, since some libraries' lazy modules import on any other look.
    facts = getattr(module, "__dict__", {})
    file = facts.get("__file__")
    return Path(file if isinstance(file, str) else "")
