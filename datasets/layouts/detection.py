"""Telling a folder's layout from the names of its files."""

from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from ...errors import InputError, listing, unknown_choice
from ..dataset import Dataset
from ..images.folders import Listing, list_folder
from .bids import read_bids
from .bids_files import MASK_SUFFIXES
from .brats_years import of_the_right_year
from .catalog import LAYOUTS
from .dataset_json import read_dataset_json
from .draft import describe_folder
from .multiple_sclerosis import LJUBLJANA

Reader = Callable[[Listing], Dataset | None]

_BY_NAME: dict[str, Reader] = {layout.name: layout.read for layout in LAYOUTS}
_READERS = _BY_NAME | {
    "decathlon": read_dataset_json,
    "nnunet": read_dataset_json,
    "bids": read_bids,
}
LAYOUT_NAMES = tuple(_READERS)
# A copy of SPES may have both kinds of mask. That of the penumbra alone is the one to score.
_GIVES_WAY_TO = {"isles-2015-spes-merged": "isles-2015-spes"}


def read_folder(root: Path, layout: str | None = None, masks: str = "") -> Dataset:
    """`masks` is a pattern that picks among the masks of a BIDS folder."""
    folder = list_folder(root)
    if masks:
        folder = _with_masks_like(folder, masks)
    if layout is None:
        found = of_the_right_year(_candidates(folder), root)
    elif layout in _READERS:
        found = list(filter(None, [_READERS[layout](folder)]))
    else:
        raise unknown_choice("layout", layout, LAYOUT_NAMES)
    fits = [dataset for dataset in found if dataset.cases]
    if len(fits) == 1:
        return fits[0]
    if fits:
        places = (f"{fit.layout} ({fit.cases[0].masks[0].relative_to(root)})" for fit in fits)
        raise InputError(
            f"{root} holds several data sets: {listing(places)}. Give the folder of one, or give "
            "several to pool them. If they share a folder, choose one with a line such as "
            f'`layout = "{fits[0].layout}"` in {root / "dataset.toml"}.'
        )
    if found:
        verdict = f"has images like those of {found[0].layout}, but none of its lesion masks"
    else:
        verdict = f"is not in the layout {layout}" if layout else "is in no known layout"
    raise InputError(f"{root} {verdict}. {describe_folder(folder)}")


def fits_a_layout(folder: Listing) -> bool:
    return any(dataset.cases for dataset in _candidates(folder))


def _candidates(folder: Listing) -> list[Dataset]:
    """A description outranks names, and BIDS comes last because several data sets follow it."""
    if described := read_dataset_json(folder):
        return [described]
    found = [dataset for read in _BY_NAME.values() if (dataset := read(folder))]
    filled = {dataset.layout for dataset in found if dataset.cases}
    if not filled and (bids := read_bids(folder)):
        found.append(bids)
    found = [dataset for dataset in found if _GIVES_WAY_TO.get(dataset.layout) not in filled]
    return _in_one_form(found, [layout.name for layout in LJUBLJANA if layout.name in filled])


def _in_one_form(found: list[Dataset], forms: list[str]) -> list[Dataset]:
    """`forms` are layouts that hold the same scans. The first is read."""
    if len(forms) < 2:
        return found
    note = (
        f"The folder holds these scans in {len(forms)} forms, and {forms[0]} is read. A "
        f"dataset.toml can name another as its `layout`: {listing(forms[1:])}."
    )
    return [
        replace(dataset, notes=(*dataset.notes, note)) if dataset.layout == forms[0] else dataset
        for dataset in found
        if dataset.layout not in forms[1:]
    ]


def _with_masks_like(folder: Listing, pattern: str) -> Listing:
    masks = {stem for stem in folder.volumes if stem.rpartition("_")[2] in (*MASK_SUFFIXES, "dseg")}
    wanted = pattern.replace("\\", "/").lower()
    kept = {stem for stem in masks if fnmatchcase(folder.volumes[stem].lower(), wanted)}
    if not kept:
        raise InputError(
            f"No BIDS mask below {folder.root} matches '{pattern}'. The pattern must match the "
            f"whole path, such as {listing(sorted(folder.volumes[s] for s in masks), 2) or '*'}."
        )
    dropped = masks - kept
    return replace(folder, volumes={s: p for s, p in folder.volumes.items() if s not in dropped})
