"""Telling a tumour's grade from the scan, where the paper asks the user."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....datasets.images.volume import Array
from ...shared.examples import Inputs


def _features(inputs: Inputs) -> Array:
    """How bright each modality gets where each is brightest: enhancement within the tumour."""
    values = inputs.images[:, inputs.brain]
    brightest = values >= np.percentile(values, 98, axis=1, keepdims=True)
    return np.ravel([np.percentile(values[:, chosen], (50, 90), axis=1) for chosen in brightest])


def fit_grade_rule(high: Sequence[Inputs], low: Sequence[Inputs]) -> dict[str, Any]:
    """A linear discriminant that takes the features as independent. Above 0 means low grade."""
    groups = [np.array([_features(each) for each in group]) for group in (high, low)]
    means = np.array([group.mean(axis=0) for group in groups])
    variance = np.concatenate([group - group.mean(axis=0) for group in groups]).var(axis=0)
    weights = (means[1] - means[0]) / (variance + 1e-3)
    offset = np.log(len(low) / len(high)) - weights @ means.mean(axis=0)
    return {"weights": weights.tolist(), "offset": float(offset)}


def looks_low_grade(rule: Mapping[str, Any], inputs: Inputs) -> bool:
    return bool(_features(inputs) @ rule["weights"] + rule["offset"] > 0)
