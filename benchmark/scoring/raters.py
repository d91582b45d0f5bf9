"""Scoring the raters of a case against each other, and against their consensus."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ...datasets.dataset import Case, Dataset
from ...datasets.images.alignment import describe_grid, on_grid
from ...datasets.images.volume import Array, Volume
from ...datasets.masks.consensus import Regions, staple, vote
from ...datasets.masks.raters import by_rater
from ...errors import InputError
from ..results.rows import CaseScore
from .mask_labels import Names, label_names
from .masks import Mask, from_case
from .measuring import measure
from .options import ScoringOptions
from .regions import LabelScheme

CONSENSUS, REFERENCE = "consensus", "reference"
RULES: Mapping[str, Callable[[Sequence[Array], Regions], Array]] = {"vote": vote, "staple": staple}

Pair = tuple[str, str]
"""A rater who stands in as the prediction, and what stands in as the reference."""


@dataclass(frozen=True)
class RatedCase:
    """All masks are on the case's grid, in the data set's labels."""

    rows: Mapping[Pair, list[CaseScore]]
    masks: Mapping[str, Volume]
    consensus: Volume
    """With one rater it is that rater's mask, and with none the reference."""


def score_raters(case: Case, dataset: Dataset, options: ScoringOptions, by: str) -> RatedCase:
    """Raters' masks are references, so one that cannot be used is an error and no low score."""
    scheme = options.scheme(dataset)
    names = label_names(dataset, scheme)
    with _naming(case, REFERENCE):
        reference = _checked(from_case(case, names), scheme)
    drawn = {}
    for rater, own in by_rater(case).items():
        with _naming(case, f"rater {rater}"):
            drawn[rater] = reference if own is case else _on_its_grid(own, reference, scheme, names)
    volumes = {rater: mask.volume for rater, mask in drawn.items()}
    judged = _ignoring_alike({**drawn, REFERENCE: reference}, scheme)
    data = [judged[rater].volume.data for rater in drawn] or [reference.volume.data]
    consensus = Volume(RULES[by](data, scheme.regions.values()), reference.volume.affine)
    judged[CONSENSUS] = replace(reference, volume=consensus, layers=(), remark="")
    pairs: list[Pair] = [(rater, other) for rater, other in permutations(drawn, 2)]
    pairs += [(rater, CONSENSUS) for rater in drawn if len(drawn) > 1]
    pairs += [(rater, REFERENCE) for rater in drawn if case.is_consensus]
    blank = CaseScore(case=case.id, subject=case.subject, study=case.study)
    rows = {(a, b): measure(judged[a], judged[b], scheme, options, blank) for a, b in pairs}
    return RatedCase(rows, volumes, consensus)


@contextmanager
def _naming(case: Case, whose: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Case {case.id}, {whose}: {error}") from error


def _checked(mask: Mask, scheme: LabelScheme) -> Mask:
    scheme.check(mask.volume.data.ravel("K"), mask.name)
    return mask


def _on_its_grid(rated: Case, reference: Mask, scheme: LabelScheme, names: Names | None) -> Mask:
    mask, grid = _checked(from_case(rated, reference.names or names), scheme), reference.volume.grid
    maps = (mask.volume.data, *mask.layers)
    turned = [on_grid(Volume(layer, mask.volume.affine), grid) for layer in maps]
    if not (aligned := [volume for volume in turned if volume]):
        raise InputError(
            f"{mask.name} ({describe_grid(mask.volume.grid)}) is on another grid than the "
            f"reference ({describe_grid(grid)}). Resample it; or if only its header is wrong, set "
            "`trust_voxel_grid = true` in a dataset.toml."
        )
    return replace(mask, volume=aligned[0], layers=tuple(layer.data for layer in aligned[1:]))


def _ignoring_alike(masks: Mapping[str, Mask], scheme: LabelScheme) -> dict[str, Mask]:
    """What one mask ignores is ignored in all, so that every pair is judged on the same voxels."""
    if not scheme.ignore:
        return dict(masks)
    ignored = np.any([mask.selected(scheme.ignore) for mask in masks.values()], axis=0)
    label = np.array(scheme.ignore[0], np.min_scalar_type(scheme.ignore[0]))

    def marked(mask: Mask) -> Mask:
        union, *layers = (np.where(ignored, label, m) for m in (mask.volume.data, *mask.layers))
        return replace(mask, volume=Volume(union, mask.volume.affine), layers=tuple(layers))

    return {name: marked(mask) for name, mask in masks.items()}
