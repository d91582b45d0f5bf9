"""The second stage: voxel features, and gradient boosting across patients."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np

from ....datasets.images.volume import Array
from ...shared.forests.filters import gradient_magnitude, local_moments
from ...shared.forests.trees import Trees
from ...shared.tissues.atlas_mixture import posteriors

_DERIVATIVE_MM = 1.0
_LEAST_COST = 1e-3
_MOMENTS_SIDE = 5
_NEVER = -1e3


def image_features(images: Array, brain: Array, spacing_mm: float, voxels: Array) -> Array:
    """(F, n), at these of the brain's voxels."""
    from scipy.ndimage import gaussian_laplace

    from .texture import cooccurrence

    places = np.argwhere(brain)[voxels]
    sigma, at = _DERIVATIVE_MM / spacing_mm, tuple(places.T)

    def features() -> Iterator[Array]:
        yield from (one[at] - other[at] for one, other in combinations(images, 2))
        for image in images:
            yield from (image[at], gaussian_laplace(image, sigma)[at])
            yield gradient_magnitude(image, sigma)[at]
            yield from (moment[at] for moment in local_moments(image, _MOMENTS_SIDE))
            yield from cooccurrence(image, places, *np.percentile(image[brain], [0.1, 99.9]))

    return np.array([row.astype(np.float32) for row in features()])


def geodesic_distance(
    image: Array, brain: Array, spacing_mm: float, centres: Sequence[tuple[int, ...]]
) -> Array:
    """For each brain voxel, the least change of intensity along a path from a centre."""
    from skimage.graph import MCP_Geometric

    costs = gradient_magnitude(image, _DERIVATIVE_MM / spacing_mm) + _LEAST_COST
    paths = MCP_Geometric(np.where(brain, costs, -1), fully_connected=False)
    distances = paths.find_costs(centres)[0][brain]
    return np.asarray(np.minimum(distances, distances[np.isfinite(distances)].max()), np.float32)


def booster(rounds: int, seed: int) -> Any:
    from sklearn.ensemble import GradientBoostingClassifier

    return GradientBoostingClassifier(
        n_estimators=rounds,
        learning_rate=0.1,
        max_depth=3,
        subsample=0.6,
        max_features="sqrt",
        init="zero",
        random_state=seed,
    )


def stored(fitted: Any, class_count: int) -> Trees:
    """A booster's trees, with leaves whose mean over the trees is each class's score."""
    trees = fitted.estimators_.ravel()
    # With two classes there is one tree a round, and it scores the second.
    scored = np.resize(fitted.classes_[-fitted.estimators_.shape[1] :], len(trees))
    leaves = []
    for estimator, column in zip(trees, scored, strict=True):
        values = estimator.tree_.value[estimator.tree_.children_left < 0, 0, 0]
        scores = np.full((len(values), class_count), _NEVER, np.float32)
        scores[:, fitted.classes_] = 0
        scores[:, column] = values * fitted.learning_rate * len(trees)
        leaves.append(scores)
    forest = SimpleNamespace(
        estimators_=trees, classes_=np.zeros(1), n_features_in_=fitted.n_features_in_
    )
    # Only the shape of these trees is kept, so a leaf of 0 that cannot be normalised is harmless.
    with np.errstate(invalid="ignore"):
        return replace(Trees.of(forest, 1), leaves=np.concatenate(leaves))


def class_probabilities(trees: Trees, features: Array) -> Array:
    """(K, n) from features (F, n)."""
    return posteriors(trees.of_rows(features.T))[0]
