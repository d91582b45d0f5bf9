"""The files that a user's code or command names. Its weights are among them."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...storage.files import as_text
from .code_hash import source_files

_WEIGHTS = (
    ".pt", ".pth", ".pt2", ".ts", ".ckpt", ".safetensors", ".onnx", ".onnx.data", ".h5", ".hdf5",
    ".keras", ".pb", ".npy", ".npz", ".pkl", ".joblib", ".bin", ".model", ".pth.tar",
)  # fmt: skip
_LOG = re.compile(r"(?<![a-z])logs?(?![a-z])")
_WORD = re.compile(r"""[^\s"'=;<>|&(),]+""")
_QUOTED = re.compile(r"""(["'])(.+?)\1""")
_LARGEST_SCRIPT = 2**20
_LONGEST_PATH = 1024
_MOST_FOLDERS = 200


def named_files(texts: Iterable[str], scripts: Sequence[Path], cwd: Path) -> dict[str, str]:
    """Hashes by name: of the scripts, and of what they or the texts name, logs excepted.

    A folder stands for the weights in it. So does a script's own, if no weights are named.
    """
    scripts = [*scripts, *source_files(path for path in scripts if path.suffix == ".py")]
    named = {*texts, *(text for script in scripts for text in _texts_in(script))}
    named |= {os.environ[text] for text in named if text in os.environ}
    homes = {script.parent for script in scripts if script.parent.name != "bin"}
    files, folders = set(scripts), set()
    for path in _existing(named, {cwd, *homes}):
        if path.is_file() and not _LOG.search(path.name.casefold()):
            files.add(path)
        elif path.is_dir() and not any(place.is_relative_to(path) for place in (cwd, *homes)):
            folders.add(path)
    files.update(path for folder in folders for path in _weights_in(folder, _MOST_FOLDERS))
    if not any(path.name.endswith(_WEIGHTS) for path in files):
        files.update(path for home in homes for path in _weights_in(home, 1))
    hashes: dict[str, str] = {}
    for path in sorted({path.resolve() for path in files}):
        with suppress(PermissionError), path.open("rb") as file:
            name = as_text(path.name)
            while name in hashes:
                name += "'"
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes


def words_in(text: str) -> list[str]:
    """Whatever in a script or a command's argument may be a path."""
    return [*_WORD.findall(text), *(quoted for _, quoted in _QUOTED.findall(text))]


def _texts_in(script: Path) -> list[str]:
    content = script.read_bytes() if script.stat().st_size <= _LARGEST_SCRIPT else b""
    text = "" if b"\0" in content else os.fsdecode(content)
    if script.suffix == ".py":
        return [quoted for _, quoted in _QUOTED.findall(text)]
    return words_in(text)


def _existing(texts: Iterable[str], folders: Iterable[Path]) -> Iterator[Path]:
    for text in texts:
        for folder in folders if 0 < len(text) <= _LONGEST_PATH else ():
            with suppress(OSError, ValueError, RuntimeError):
                path = (folder / Path(text).expanduser()).resolve(strict=True)
                # What the system keeps there changes by itself.
                if path.parts[1:2] not in (("proc",), ("sys",), ("dev",)):
                    yield path


def _weights_in(folder: Path, most_folders: int) -> Iterator[Path]:
    for parent, inner, names in islice(os.walk(folder), most_folders):
        inner[:] = sorted(name for name in inner if not name.startswith("."))
        paths = (Path(parent, name) for name in names if name.endswith(_WEIGHTS))
        yield from filter(Path.is_file, paths)
