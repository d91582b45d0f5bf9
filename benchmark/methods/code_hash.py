"""A hash of the source files of a user's method."""

import ast
import hashlib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .method import Method
from .state import is_built_in


def code_hash(method: type[Method]) -> str:
    """Covers the files of the class and its bases, and the files beside them that they import.

    Stored runs hold this hash, so it must stay the same for the same files.
    """
    bases = [
        base for base in method.__mro__[: method.__mro__.index(Method)] if not is_built_in(base)
    ]
    files = [Path(getattr(inspect.getmodule(base), "__file__", None) or "") for base in bases]
    sources = source_files(path for path in files if path.suffix == ".py" and path.is_file())
    contents = [path.read_bytes().replace(b"\r\n", b"\n") for path in sources]
    return hashlib.sha256(b"\0".join(sorted([method.__qualname__.encode(), *contents]))).hexdigest()


def source_files(files: Iterable[Path]) -> set[Path]:
    """These Python files, and those beside them that they import."""
    waiting = [path.resolve() for path in files]
    seen: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path not in seen:
            seen.add(path)
            # A command's script may be written for another version of Python.
            with suppress(SyntaxError):
                waiting += _local_imports(path)
    return seen


def _local_imports(path: Path) -> Iterator[Path]:
    for folder, module in _imports(path):
        stem = folder.joinpath(*module.split("."))
        for candidate in (stem.with_name(stem.name + ".py"), stem / "__init__.py"):
            # A script may lie beside a checkout of this package, whose baselines have versions.
            in_checkout = module.partition(".")[0] == "lesionbench"
            if candidate.is_file() and not in_checkout:
                yield candidate


def _imports(path: Path) -> Iterator[tuple[Path, str]]:
    """Each imported name, with the folders in which it may be a file."""
    top = path.parent
    while (top / "__init__.py").exists() and top != top.parent:
        top = top.parent
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((top, alias.name) for alias in node.names if _is_own(alias.name, path, top))
        elif isinstance(node, ast.ImportFrom):
            module = node.module or ""
            if node.level or _is_own(module, path, top):
                folder = path.parents[node.level - 1] if node.level else top
                yield folder, module
                yield from ((folder, f"{module}.{alias.name}".strip(".")) for alias in node.names)


def _is_own(module: str, path: Path, top: Path) -> bool:
    """An absolute import is followed inside the same package, or beside a lone script."""
    if path.parent != top:
        return module.split(".")[0] == path.relative_to(top).parts[0]
    return top.name not in ("site-packages", "dist-packages")
