"""The second stage: voxel features, and gradient boosting across patients."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np

from ....datasets.images.volume import Array
from ...shared.compiled import compiled
from ...shared.forests.filters import gradient_magnitude, local_moments
from ...shared.forests.trees import Trees
from ...shared.tissues.atlas_mixture import posteriors

_LEVELS = 64
_HALF = 2
# With their opposites, the eight directions at a radius of 2.
_STEPS = ((0, 2), (2, 0), (2, 2), (2, -2))

_DERIVATIVE_MM = 1.0
_LEAST_COST = 1e-3
_MOMENTS_SIDE = 5
_NEVER = -1e3


def cooccurrence(image: Array, places: Array, low: float, high: float) -> Array:
    """(5, n) at places (n, 3): energy, entropy, dissimilarity and two inverse differences."""
    scaled = np.clip((image - low) * (_LEVELS / max(high - low, 1e-6)), 0, _LEVELS - 1)
    levels = np.pad(scaled.astype(np.uint8), [(_HALF, _HALF), (_HALF, _HALF), (0, 0)], "edge")
    side = range(2 * _HALF + 1)
    pairs = np.array(
        [
            (x, y, x + dx, y + dy)
            for dx, dy in _STEPS
            for x in side
            for y in side
            if x + dx in side and y + dy in side
        ]
    )
    return _statistics(levels, np.ascontiguousarray(places), pairs)


@compiled
def _statistics(levels: Array, places: Array, pairs: Array) -> Array:
    results = np.zeros((5, len(places)), np.float32)
    counts = np.zeros((_LEVELS, _LEVELS), np.int32)
    found = np.zeros((len(pairs), 2), np.int64)
    total = 2 * len(pairs)
    surprise = -np.log2(np.maximum(np.arange(total + 1), 1) / total)
    for number in range(len(places)):
        x, y, z = places[number]
        for pair in range(len(pairs)):
            one = levels[x + pairs[pair, 0], y + pairs[pair, 1], z]
            other = levels[x + pairs[pair, 2], y + pairs[pair, 3], z]
            found[pair, 0], found[pair, 1] = one, other
            counts[one, other] += 1
            counts[other, one] += 1
        # A sum over the matrix's cells, weighted by their shares, is a mean over the pairs.
        for pair in range(len(pairs)):
            count, gap = (
                counts[found[pair, 0], found[pair, 1]],
                abs(found[pair, 0] - found[pair, 1]),
            )
            results[0, number] += count / total
            results[1, number] += surprise[count]
            results[2, number] += gap
            results[3, number] += 1 / (1 + gap)
            results[4, number] += 1 / (1 + gap * gap)
        for pair in range(len(pairs)):
            counts[found[pair, 0], found[pair, 1]] = counts[found[pair, 1], found[pair, 0]] = 0
    return results / np.float32(len(pairs))


def image_features(images: Array, brain: Array, spacing_mm: float, voxels: Array) -> Array:
    """(F, n), at these of the brain's voxels."""
    from scipy.ndimage import gaussian_laplace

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
