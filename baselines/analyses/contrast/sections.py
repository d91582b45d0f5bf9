"""The table of images, read into sections of aligned modalities and tissues."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ....datasets.images.volume import Array
from ....errors import InputError, listing, unknown_choice
from ....storage.tables import Table
from ..sources import at_row, file_in, one_spelling
from .pictures import Picture, read_picture
from .stains import positive_stain

REQUIRED = ("role", "name", "file")
_ROLES = ("modality", "stain", "mask", "labels", "outline")
_MOST_TISSUES = 12


@dataclass
class Section:
    """Images on one grid. No voxel is in two tissues."""

    name: str
    modalities: dict[str, Array] = field(default_factory=dict)
    tissues: dict[str, Array] = field(default_factory=dict)
    stains: dict[str, Array] = field(default_factory=dict)
    outline: Array | None = None


def read_sections(table: Table, least_pixels: int) -> list[Section]:
    sections: dict[str, Section] = {}
    leading: dict[str, Picture] = {}
    names = one_spelling(table, "name")
    for index, section in enumerate(one_spelling(table, "section")):
        with at_row(table, index):
            role, path = table.rows[index]["role"].casefold(), table.rows[index]["file"]
            if role not in _ROLES:
                raise unknown_choice("role", role, _ROLES)
            like = leading.get(section)
            picture = read_picture(file_in(table, path), like, labels=role not in _ROLES[:2])
            if like is None or like.grid is None:
                leading[section] = picture
            _add(sections.setdefault(section, Section(section)), role, names[index], picture)
    found = list(sections.values())
    _segment_stains(table, found, least_pixels)
    for each in found:
        single = np.sum(list(each.tissues.values()), axis=0) == 1
        if each.outline is not None:
            single = single & each.outline
        each.tissues = {name: mask & single for name, mask in each.tissues.items()}
    _check(table, found)
    return found


def _add(section: Section, role: str, name: str, picture: Picture) -> None:
    if role != "modality" and not np.isfinite(picture.data).all():
        raise InputError(f"{picture.path} holds NaN or infinity. Replace them.")
    new = _masks(role, name, picture) if role not in _ROLES[:2] else {name: picture.data}
    if role == "outline":
        section.outline = new[name] | (False if section.outline is None else section.outline)
        return
    taken = section.modalities if role == "modality" else section.tissues | section.stains
    if taken.keys() & new.keys():
        raise InputError(f"'{name}' is given twice. Give each section its own 'section' name.")
    {"modality": section.modalities, "stain": section.stains}.get(role, section.tissues).update(new)


def _masks(role: str, name: str, picture: Picture) -> dict[str, Array]:
    data = picture.data
    if role == "labels" and data.shape[-1] > 1:
        raise InputError(f"{picture.path} is in colour. Save one number for each label.")
    labels = np.unique(data[data != 0])
    if len(labels) > (_MOST_TISSUES if role == "labels" else data.shape[-1]):
        raise InputError(
            f"{picture.path} has {len(labels)} values besides 0. A mask or an outline has one, "
            f"and the role 'labels' takes up to {_MOST_TISSUES}. Threshold it or change its role."
        )
    if role != "labels":
        return {name: np.asarray(data.any(axis=-1))}
    return {f"{name} {label:g}": data[..., 0] == label for label in labels}


def _segment_stains(table: Table, sections: list[Section], least_pixels: int) -> None:
    for name in dict.fromkeys(name for section in sections for name in section.stains):
        stained = [section for section in sections if name in section.stains]
        pictures, outlines = [each.stains[name] for each in stained], [s.outline for s in stained]
        try:
            if len({picture.shape[-1] for picture in pictures}) > 1:
                raise InputError("some sections are in colour and some are not. Save them alike.")
            masks = positive_stain(pictures, outlines, least_pixels)
        except InputError as error:
            raise InputError(f"{table.path}, stain '{name}': {error}") from error
        for section, mask in zip(stained, masks, strict=True):
            section.tissues[name] = mask


def _check(table: Table, sections: list[Section]) -> None:
    tissues = list(dict.fromkeys(name for section in sections for name in section.tissues))
    if not 2 <= len(tissues) <= _MOST_TISSUES:
        raise InputError(
            f"{table.path} has {len(tissues)} tissues ({listing(tissues) or 'none'}). Give from 2 "
            f"to {_MOST_TISSUES}, in rows with the role stain, mask or labels."
        )
    channels = defaultdict(set)
    for section in sections:
        if not (section.modalities and section.tissues):
            raise InputError(
                f"{table.path}: section '{section.name}' needs both a modality and a tissue. "
                "Check the 'section' and 'role' columns."
            )
        for name, data in section.modalities.items():
            channels[name].add(data.shape[-1])
    if uneven := [name for name, counts in channels.items() if len(counts) > 1]:
        raise InputError(
            f"{table.path}: '{uneven[0]}' has more channels in some sections than in others. "
            "Save them alike."
        )
