"""Remarks on where a challenge's scorer, and so its convention, does the unexpected."""

import math
from collections.abc import Mapping

from ...datasets.dataset import Dataset
from ...datasets.masks.references import PAEDIATRIC_LABELS
from ..metrics.box import Box
from ..metrics.brats_tasks import task_in
from ..metrics.distances import HEADER_ROUNDING
from ..metrics.pair import MaskPair
from .options import ScoringOptions
from .regions import LabelScheme

_SPACING = (
    "Voxels are not 1 mm cubes: as in the BraTS 2026 package, hd95 and surface_dice ignore the "
    "spacing, and lesion_hd95 and lesion_surface_dice take its axes in reverse order."
)
_GARBLED = (
    "As in the BraTS 2024 scorer, hd95 is distorted in a region with several lesions, which "
    "lesion_hd95 is not."
)
_UNDEFINED = (
    "The BraTS 2026 package leaves undefined scores out of its means and keeps infinite ones, "
    "whereas here both count as the worst value, or as the best if both masks are empty."
)
_OVERFLOW = (
    "With over 255 lesions, the ISLES 2026 scorer's lesion numbers overflow, and its Dice, lesion "
    "F1 and count differ from these, which count every lesion."
)
_MOST_NUMBERS = 255


def _on_task(options: ScoringOptions, source: str) -> str:
    convention, named = options.definitions, task_in(source)
    if not convention.task:
        return ""
    said = []
    if options.task is None:
        parser = " and the seg parser" * convention.misreads_spacing
        said.append(
            f"No task was named, so {convention.name} follows its task {convention.task}{parser}: "
            f"--task takes {', '.join(convention.tasks)}."
        )
    if named and named != convention.task:
        said.append(f"The reference is named as a case of {named}, not of {convention.task}.")
    return " ".join(said)


def _on_joins(options: ScoringOptions, scheme: LabelScheme) -> str:
    convention = options.definitions
    official = convention.regions
    tissues = [(label,) for label in convention.joins]
    joined = [name for name in scheme.regions if official.get(name, ()) in tissues]
    if all(scheme.regions[name] == official[name] for name in joined):
        return ""
    return (
        "The masks lack the task's own labels, so lesions were not joined across tissues as in "
        "the BraTS 2024 scorer."
    )


def on_dataset(options: ScoringOptions, dataset: Dataset) -> tuple[str, ...]:
    """A convention with tasks has the paediatric regions of its own year."""
    knows_year = options.definitions.task and not options.regions
    return tuple(note for note in dataset.notes if not (knows_year and note == PAEDIATRIC_LABELS))


def on_case(options: ScoringOptions, scheme: LabelScheme, box: Box, source: str) -> str:
    """`source` names the reference."""
    cubes = all(abs(size - 1) <= HEADER_ROUNDING for size in box.spacing)
    misread = options.definitions.misreads_spacing and not cubes
    said = _on_task(options, source), _on_joins(options, scheme), _SPACING * misread
    return " ".join(filter(None, said))


def on_row(pair: MaskPair, values: Mapping[str, float]) -> str:
    if "hd95" in values and pair.garbles_hd95:
        return _GARBLED
    if pair.convention.name == "isles26" and {"lesion_f1", "lesion_count_difference"} & {*values}:
        matching = pair.matching(pair.convention.counting)
        return _OVERFLOW * bool(matching.reference.count + matching.false.sum() > _MOST_NUMBERS)
    defined = all(map(math.isfinite, values.values()))
    return _UNDEFINED * (pair.convention.name == "brats26" and not defined)
