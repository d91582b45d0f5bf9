"""Weights and a parameters file that come apart from an image."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ...errors import InputError, listing
from ...storage.archives import is_archive
from ...storage.files import digest_of, missing_file
from .contracts import Contract
from .runtimes import Mount
from .scratch import share

Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Attachments:
    """As the user named them."""

    weights: Path | None = None
    weights_flags: tuple[str, ...] = ()
    """Each is NAME, or NAME=PATH with a path inside the weights."""
    parameters: Path | None = None

    @classmethod
    def of(
        cls, weights: Place | None, flags: str | Sequence[str] | None, parameters: Place | None
    ) -> Self:
        def located(place: Place | None) -> Path | None:
            return None if place is None else Path(place).expanduser().absolute()

        named = (flags,) if isinstance(flags, str) else tuple(flags or ())
        return cls(located(weights), named, located(parameters))

    def refuse(self) -> None:
        """Where there is no container to attach them to."""
        if self != Attachments():
            raise InputError("--weights, --weights-flag and --parameters go with --container.")

    def check(self, contract: Contract) -> None:
        if self.weights and not contract.weights:
            raise InputError(
                "This contract mounts no weights. Leave out --weights, or give --contract "
                "brats-mlcube, grand-challenge, isles24 or isles26."
            )
        if (self.parameters or self.weights_flags) and not contract.parameters:
            raise InputError("--parameters and --weights-flag go with --contract brats-mlcube.")
        if self.weights_flags and not self.weights:
            raise InputError("--weights-flag says how to pass the weights. Give --weights too.")
        if self.weights and not self.weights.exists():
            raise missing_file(self.weights)
        if self.weights and is_archive(self.weights):
            raise InputError(f"{self.weights} is an archive. Unpack it, and give the folder.")
        if self.parameters and not self.parameters.is_file():
            raise missing_file(self.parameters)


@dataclass(frozen=True)
class Attached:
    """Private copies, which stay as they were hashed whatever becomes of the originals."""

    mounts: list[Mount] = field(default_factory=list)
    arguments: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)


def attach(given: Attachments, contract: Contract, scratch: Path) -> Attached:
    attached = Attached()
    for kind, source, target in (
        ("weights", given.weights, contract.weights),
        ("parameters", given.parameters, contract.parameters),
    ):
        if source or (target and contract.mounts_empty_folders):
            (scratch / kind).mkdir()
            if source:
                attached.digests[kind] = _copy(source, scratch / kind)
            share(scratch / kind, writable=False)
            attached.mounts.append(Mount(scratch / kind, target))
    if given.weights and contract.parameters:
        only_file = "" if given.weights.is_dir() else given.weights.name
        for flag in given.weights_flags or ("weights",):
            argument = _weights_argument(flag, only_file, scratch / "weights", contract.weights)
            attached.arguments.append(argument)
    if given.parameters:
        path = f"{contract.parameters}/{given.parameters.name}"
        attached.arguments.append(f"--parameters_file={path}")
    return attached


def _weights_argument(flag: str, only_file: str, folder: Path, target: str) -> str:
    name, _, part = flag.lstrip("-").partition("=")
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"--weights-flag {flag} is not understood. Write NAME or NAME=PATH.")
    path = Path(os.path.normpath(folder / (part or only_file)))
    if not (path.is_relative_to(folder) and path.exists()):
        held = listing(sorted(one.name for one in folder.iterdir()))
        raise InputError(f"The weights have no '{part}'. Give a path in them: they hold {held}.")
    return f"--{name}={Path(target, path.relative_to(folder))}"


def _walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Links are followed, since caches of models are made of them."""
    if folder.resolve() in above:
        raise InputError(f"{folder} is a link to a folder above it. Remove the link.")
    for path in sorted(folder.iterdir()):
        yield path
        if path.is_dir():
            yield from _walk(path, above | {folder.resolve()})


def _copy(source: Path, target: Path) -> str:
    """Copy a folder's content or one file into `target`, and hash the copy's names and bytes."""
    if target.is_relative_to(source.resolve()):
        raise InputError(f"{source} holds the scratch folder. Give a folder of weights alone.")
    root, hashes = source if source.is_dir() else source.parent, {}
    for path in _walk(source) if source.is_dir() else [source]:
        name = path.relative_to(root).as_posix()
        if path.is_dir():
            (target / name).mkdir()
            continue
        if not (path.is_file() and os.access(path, os.R_OK)):
            raise InputError(f"{path} is not a readable file. Repair or remove it.")
        with Path(shutil.copyfile(path, target / name)).open("rb") as file:
            hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
    if not hashes:
        raise InputError(f"{source} holds no files. Give the folder that holds the weights.")
    return digest_of(hashes)
