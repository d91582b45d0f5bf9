"""Each sequence's lesion cluster, and the vote among them."""

from collections.abc import Collection, Mapping

import numpy as np

from ...datasets.images.volume import Array
from ..blocks.fuzzy import fuzzy_c_means

# The clusters' weights from dark to bright, and which cluster is lesion.
CLUSTERS = {
    "flair": ((1.0,) * 4, 3),
    "dwi": ((1.0,) * 4, 3),
    "t2": ((1.0, 0.5), 1),
    "t1": ((1.0, 0.4, 1.5), 1),
    "adc": ((1.0,) * 4, 0),
    "t1c": ((1.0, 0.4, 1.5), 1),
    "cbf": ((1.0,) * 3, 0),
    "ttp": ((1.0,) * 5, 4),
    "tmax": ((1.0,) * 3, 2),
}
PERFUSION = ("cbf", "ttp", "tmax")
# Each votes only in the absence of the sequence that it stands in for.
_STAND_INS = {"t1c": "t1", "adc": "t2"}
_LEVELS = np.arange(256)


def voters(modalities: Collection[str]) -> list[str]:
    """The perfusion maps if there are any. Otherwise the first voter has a veto."""
    perfusion = [name for name in PERFUSION if name in modalities]
    known = [name for name in CLUSTERS if name in modalities]
    return perfusion or [name for name in known if _STAND_INS.get(name) not in modalities]


def lesion_levels(modality: str, values: Array, suppression: float = 1) -> Array:
    """Which grey levels, 0 to 255, belong to the lesion's cluster once its weight is multiplied."""
    published, lesion = CLUSTERS[modality]
    weights = np.array(published)
    weights[lesion] *= suppression
    centres = fuzzy_c_means(values, weights.tolist())[0]
    return np.asarray((weights * (_LEVELS[:, None] - centres) ** 2).argmin(axis=1) == lesion)


def vote(masks: Mapping[str, Array]) -> Array:
    """A majority of perfusion maps, or the first sequence and at least half of the others."""
    first, *others = masks.values()
    if set(masks) <= set(PERFUSION):
        return np.asarray(2 * np.sum([first, *others], axis=0) > len(masks))
    return np.asarray(first & (2 * np.sum(others, axis=0) >= len(others)))
