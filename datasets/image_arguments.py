"""Deciding which of the files given to `bench predict` is which modality."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ..errors import InputError, listing, unknown_choice
from .modalities import known_modality, modality_name

_ANY = "image"
# These BIDS entities name a person, a direction or another image's space.
_ENTITY = re.compile(r"(?<![a-z0-9])(sub|ses|dir|space|from|to)-[a-z0-9]+(?=_)")
_REGISTERED = ("to", "in", "on")


def image_files(
    modalities: Sequence[str], arguments: Sequence[str], warn: Callable[[str], None]
) -> dict[str, Path]:
    """Images given as `modality=path`, named after their modality, or in the run's order."""
    files: dict[str, Path] = {}
    unnamed: list[tuple[Path, list[str]]] = []
    for argument in arguments:
        typed, equals, text = argument.partition("=")
        if equals and not Path(argument).exists():
            modality = typed.casefold() if typed.casefold() in modalities else modality_name(typed)
            if modality not in modalities:
                raise unknown_choice("modality of this run", typed, modalities)
            files[modality] = Path(text).expanduser()
            continue
        path = Path(argument)
        said = _named_in(path.name, modalities)
        taken = [modality for modality in said if modality in modalities]
        if len(taken) != 1:
            unnamed.append((path, said))
            continue
        files[taken[0]] = path
        if len(said) > 1:
            warn(f"The name of {path} says {listing(said)}. It was taken as {taken[0]}.")
    lacking = [modality for modality in modalities if modality not in files]
    if len(arguments) != len(modalities) or len(lacking) != len(unnamed):
        raise InputError(
            f"This run takes one image each of {listing(modalities)}"
            + (f", and none is given for {listing(lacking)}" if lacking and not unnamed else "")
            + f". Give {' '.join(f'{modality}=FILE' for modality in modalities)}."
        )
    for modality, (path, said) in zip(lacking, unnamed, strict=True):
        # A run's own word, such as `image` or `mprage`, contradicts no name.
        if said and modality not in said and known_modality(modality) not in (None, _ANY):
            raise InputError(
                f"The name of {path} says {listing(said)}, but the model was trained on "
                f"{modality}. Give a {modality} image, or {modality}={path} if this is one."
            )
        files[modality] = path
        warn(f"{path} was taken as {modality}, by its order. To be sure, give {modality}=FILE.")
    return files


def _named_in(name: str, modalities: Sequence[str]) -> list[str]:
    """The modalities in a file's name. `T2_FLAIR` is one, and `dwi_in_t1` is no T1."""
    own = {re.sub(r"[\W_]", "", modality): modality for modality in modalities}
    name = name.casefold().replace("*", "star")
    words = re.findall(r"[^\W_]+", _ENTITY.sub("", name))
    said: list[str] = []
    start = 0
    while start < len(words):
        is_target = bool(said) and words[start - 1] in _REGISTERED
        for length in (3, 2, 1):
            text = "".join(words[start : start + length])
            found = own.get(text) or known_modality(text) or own.get(text.removesuffix("w"))
            if found and not is_target and (found != _ANY or found in modalities):
                said.append(found)
            if found:
                break
        start += length
    if re.search(r"_ce-[a-z0-9]+_", name):
        said = ["t1c" if modality == "t1" else modality for modality in said]
    return list(dict.fromkeys(said))
