"""Computing scores again with MedPy, which shares no code with lesionbench's own metrics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from ...errors import InputError
from ..results.rows import CaseScore
from .masks import Mask
from .measuring import region_masks
from .options import ScoringOptions
from .regions import LabelScheme

AGREEMENT = 1e-6

_OVERLAPS = {"dice": "dc", "precision": "precision", "recall": "recall", "jaccard": "jc"}
_DISTANCES = ("hd", "hd95", "assd")


@dataclass(frozen=True, order=True)
class Difference:
    size: float
    case: str
    region: str
    metric: str


@dataclass(frozen=True)
class Verification:
    metrics: tuple[str, ...]
    n_values: int
    largest: Difference | None
    """None where no case has two masks that are not empty: MedPy scores no others."""

    @property
    def agrees(self) -> bool:
        return self.largest is None or self.largest.size <= AGREEMENT


def verifiable(options: ScoringOptions) -> tuple[str, ...]:
    """The chosen metrics that the convention defines as MedPy does."""
    if find_spec("medpy") is None:
        raise InputError("--verify needs MedPy. Install it: pip install medpy==0.5.2")
    convention = options.definitions
    pooled = {"hd": True, "hd95": convention.hd95 == "pooled", "assd": convention.assd == "pooled"}
    pooled["hd95"] &= not convention.misreads_spacing
    if convention.lesionwise.speck:
        raise InputError(
            f"{convention.name} erases small predicted lesions before it scores, and MedPy does "
            "not. Leave out --verify."
        )
    metrics = tuple(
        metric
        for metric in options.metrics
        if metric in _OVERLAPS or (pooled.get(metric) and metric not in convention.surfaces)
    )
    if not metrics:
        raise InputError(
            f"MedPy has none of {', '.join(options.metrics)} as {convention.name} defines them. "
            "Add dice to --metrics, or leave out --verify."
        )
    return metrics


def differences(
    prediction: Mask,
    reference: Mask,
    rows: Sequence[CaseScore],
    scheme: LabelScheme,
    metrics: Sequence[str],
) -> Iterator[Difference]:
    from medpy.metric import binary
    from scipy.ndimage import find_objects

    spacing = reference.volume.grid.spacing[: 2 if reference.planar else 3]
    for row in rows:
        if row.status != "ok":
            continue
        predicted, true = region_masks(prediction, reference, scheme, row.region)
        # MedPy takes all beyond an array for background, so this saves time and changes nothing.
        (bounds,) = find_objects((predicted | true).view(np.uint8))
        for metric in metrics:
            function = getattr(binary, _OVERLAPS.get(metric, metric))
            geometry = [spacing] if metric in _DISTANCES else []
            expected = float(function(predicted[bounds], true[bounds], *geometry))
            size = float(np.nan_to_num(abs(row.values[metric] - expected), nan=np.inf))
            yield Difference(size, row.case, row.region, metric)
