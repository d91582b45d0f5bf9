"""Which maps `bench score` takes for each case, and whether its mask is made from them."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....datasets.dataset import Dataset
from ....datasets.images.volume_io import read_header
from ....datasets.masks.matching import Matches
from ....errors import InputError
from ..options import Choices, ScoringOptions
from ..regions import PER_LABEL
from ..tensor_batches import is_one_mask
from .files import CaseMaps, apart_from, find_maps, is_npz

Paired = tuple[Matches, dict[str, CaseMaps]]


def _is_one_volume(path: Path) -> bool:
    """True also of a file that cannot be read, which is reported when its case is scored."""
    with suppress(InputError):
        header = read_header(path)
        return header.channels == 1 or bool(header.segments)
    return not is_npz(path)


def _in_other_form(maps: CaseMaps) -> bool:
    """Whether the names alone tell of an `.npz`, or of a file for each label."""
    keys = [key for key, _ in maps.sources]
    return any(map(is_npz, maps.paths)) or (len(keys) > 1 and None not in keys)


def _maps_in(
    place: Path, dataset: Dataset, names: Iterable[str], *, among_masks: bool
) -> dict[str, CaseMaps]:
    """`place` is a folder, a run, or the file of the only case."""
    if place.is_file():
        return {dataset.cases[0].id: CaseMaps(((None, place),))}
    if (place / "run.json").is_file() and (place / "probabilities").is_dir():
        place /= "probabilities"
    of_a_run = any(
        folder.name == "probabilities" and (folder.parent / "run.json").is_file()
        for folder in (place.resolve(), place.resolve().parent)
    )
    found = find_maps(place, dataset.cases, names, among_masks=among_masks and not of_a_run)
    return {case: replace(maps, of_a_run=of_a_run) for case, maps in found.items()}


def _alone(matches: Matches, maps: Mapping[str, CaseMaps], threshold: float) -> Paired:
    """The cases that have maps get their masks from them."""
    made = {case: each.thresholded(threshold) for case, each in maps.items()}
    matches = apart_from(matches, made)
    return replace(
        matches,
        files=dict(matches.files) | {case: each.paths[0] for case, each in made.items()},
        ambiguous={case: paths for case, paths in matches.ambiguous.items() if case not in made},
        missing=tuple(case for case in matches.missing if case not in made),
    ), made


def _of_predictions(matches: Matches, found: Mapping[str, CaseMaps], threshold: float) -> Paired:
    """A 3D prediction is thresholded on its own scale. Maps in other forms are probabilities."""
    own = {case: CaseMaps(((None, path),)) for case, path in matches.files.items()}
    plain = {
        case: replace(maps, optional=True)
        for case, maps in own.items()
        if _is_one_volume(maps.paths[0]) and not _in_other_form(found.get(case, maps))
    }
    others = {case: maps for case, maps in (own | dict(found)).items() if case not in plain}
    for case in matches.ambiguous.keys() & others.keys():
        if not _in_other_form(others[case]):
            del others[case]
    matches, made = _alone(matches, others, threshold)
    return matches, plain | made


def pair_maps(
    place: Path | None,
    matches: Matches,
    dataset: Dataset,
    choices: Choices,
    *,
    are_predictions: bool,
    picked: bool,
) -> Paired:
    """The maps at `place`, or else the predictions that are to be thresholded.

    `are_predictions`: the maps were given as the predictions, so a threshold is for them.
    `picked`: a pattern chose the predictions, and the files around them are not looked at.
    """
    threshold, regions = choices.get("threshold"), choices.get("regions")
    scheme = ScoringOptions.for_dataset(
        dataset,
        convention=choices.get("convention"),
        task=choices.get("task"),
        regions=None if regions == PER_LABEL else regions,
    ).scheme(dataset)
    names = [*scheme.regions, *scheme.names.values()]
    if threshold is None or not are_predictions:
        inside = place is not None and matches.root.resolve().is_relative_to(place.resolve())
        maps = _maps_in(place or matches.root, dataset, names, among_masks=inside)
        return apart_from(matches, maps) if matches.root.is_dir() else matches, maps
    if picked:
        found = {case: CaseMaps(((None, path),)) for case, path in matches.files.items()}
    else:
        found = _maps_in(place or matches.root, dataset, names, among_masks=False)
    return (_alone if place else _of_predictions)(matches, found, threshold)


def in_memory(prediction: Any, soft: Any, threshold: float | None) -> CaseMaps:
    """The maps of `score`. Without `soft` they are the prediction, which has a threshold."""
    given = prediction if soft is None else soft
    given = Path(given) if isinstance(given, str | os.PathLike) else given
    maps = CaseMaps(tuple(given.items()) if isinstance(given, Mapping) else ((None, given),))
    if not maps.sources:
        raise InputError("--soft has no map. Give one for each label, or leave it out.")
    if threshold is None or not (prediction is None or soft is None):
        return maps
    is_plain = _is_one_volume(given) if isinstance(given, Path) else is_one_mask(given)
    if soft is None and is_plain and not isinstance(given, Mapping):
        return replace(maps, optional=True)
    return maps.thresholded(threshold)
