"""Scans without references: which file is which modality, and which files are one scan."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePosixPath

from ..errors import InputError, listing, unknown_choice
from .images.folders import list_folder
from .images.formats.dicom import is_dicom
from .modalities import known_modality, modality_name

_ANY = "image"
# These BIDS entities name a person, a direction or another image's space.
_ENTITY = re.compile(r"(?<![a-z0-9])(sub|ses|dir|space|from|to)-[a-z0-9]+(?=_)")
_REGISTERED = ("to", "in", "on")
_MASK_WORD = re.compile(
    r"(?<![a-z])(\w*?mask|msk|d?seg|segmentation|lesion|label|roi|gt|consensus)(s|str|sts)?(?![a-z])"
)
_CHANNEL = re.compile(r"_000(\d)$")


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


def scans_in(
    folder: Path, modalities: Sequence[str], warn: Callable[[str], None]
) -> dict[str, dict[str, Path]]:
    """Each scan's images by modality, under its name. A DICOM series is one image."""
    listed = list_folder(folder)
    series = {str(PurePosixPath(p).parent) for p in listed.others if is_dicom(folder / p)}
    found = listed.volumes | {path: path for path in sorted(series - {"."})}
    images = {stem: path for stem, path in found.items() if not _MASK_WORD.search(stem.casefold())}
    kinds = _modalities_of(images, modalities, warn)
    if not kinds:
        raise InputError(
            f"No image in {folder} is named after {listing(modalities)}. Name them as in "
            f"patient-1_{modalities[0]}.nii.gz or patient-1/{modalities[0]}.nii.gz."
        )
    if unused := [path for stem, path in found.items() if stem not in kinds]:
        warn(f"Passed over, as no {' or '.join(modalities)} image: {listing(unused, 4)}.")
    scans: dict[str, dict[str, Path]] = defaultdict(dict)
    for stem, modality in kinds.items():
        name, path = _scan_name(stem, modalities) or folder.resolve().name, folder / found[stem]
        if other := scans[name].get(modality):
            raise InputError(f"{other} and {path} are both the {modality} of {name}. Move one.")
        scans[name][modality] = path
    for name, files in scans.items():
        if lacking := [modality for modality in modalities if modality not in files]:
            raise InputError(
                f"{name} in {folder} has no {listing(lacking)}. The names of a scan's images "
                "must differ in the modality alone."
            )
    return dict(sorted(scans.items()))


def _modalities_of(
    stems: Iterable[str], modalities: Sequence[str], warn: Callable[[str], None]
) -> dict[str, str]:
    """By name or folder. If none tells, by nnU-Net's number, or as the model's only modality."""
    said = {
        stem: next(
            filter(None, (_named_in(part, modalities) for part in stem.split("/")[::-1])), []
        )
        for stem in stems
    }
    if named := {s: own[0] for s, own in said.items() if len(own) == 1 and own[0] in modalities}:
        return named
    unnamed = [stem for stem, own in said.items() if not own]
    channels = {stem: int(found[1]) for stem in unnamed if (found := _CHANNEL.search(stem))}
    if channels and max(channels.values()) + 1 == len(modalities):
        warn(f"The images _0000 and on were taken as {listing(modalities)}, in this order.")
        return {stem: modalities[channel] for stem, channel in channels.items()}
    if channels or len(modalities) > 1 or not unnamed:
        return {}
    warn(f"The images were taken as {modalities[0]}, though their names do not say so.")
    return dict.fromkeys(unnamed, modalities[0])


def _scan_name(stem: str, modalities: Sequence[str]) -> str:
    """The path without its modality, and without the folders that the file's name repeats."""

    def is_modality(word: str) -> bool:
        return word.casefold() in (*modalities, "anat") or known_modality(word) is not None

    parts = []
    for part in _CHANNEL.sub("", stem).split("/"):
        words = [word for word in re.split(r"[_ ]", part) if not is_modality(word)]
        head, _, tail = "_".join(words).rpartition("-")
        parts.append(head if is_modality(tail) else "_".join(words))
    *folders, name = parts
    own = [folder for folder in folders if f"_{folder}_" not in f"_{name}_"]
    return "_".join(filter(None, [*own, name]))
