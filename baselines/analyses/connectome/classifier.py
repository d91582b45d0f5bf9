"""Telling two groups apart by their connections."""

import numpy as np
from scipy import stats
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.svm import LinearSVC

from ....datasets.images.volume import Array
from .matrices import Connectome

FOLDS = REPEATS = 10


def features(connectomes: list[Connectome]) -> dict[str, Array]:
    """By normalisation, each subject's lower triangle with its diagonal."""
    a, b = np.tril_indices(len(connectomes[0].regions))
    counts = np.array([each.counts[a, b] for each in connectomes])
    shares = counts / np.array([[each.streamline_count] for each in connectomes])
    found = {"raw": counts, "by count": shares}
    volumes = [each.volumes_ml for each in connectomes if each.volumes_ml is not None]
    if len(volumes) == len(connectomes):
        pairs = np.array([each[a] + each[b] for each in volumes])
        found["by count and volume"] = shares / np.where(pairs > 0, pairs, np.inf)
    return found


def _varying(rows: Array) -> Array:
    return np.asarray(np.ptp(rows, axis=0) > 1e-12 * np.abs(rows).max(axis=0))


def _fit(rows: Array, classes: Array) -> tuple[Array, Array, float]:
    """The SVM's weights on standardised features, and its rule for unscaled ones."""
    mean, spread = rows.mean(axis=0), np.where(_varying(rows), rows.std(axis=0), np.inf)
    svm = LinearSVC(C=1, max_iter=100_000, random_state=0).fit((rows - mean) / spread, classes)
    slopes = svm.coef_[0] / spread
    return svm.coef_[0], slopes, svm.intercept_[0] - slopes @ mean


def held_out_hits(rows: Array, classes: Array, seed: int, repeats: int = REPEATS) -> Array:
    """(repeats, N): whether each subject was classed rightly by a model that had not seen it."""
    folds = min(FOLDS, np.bincount(classes).min())
    splits = RepeatedStratifiedKFold(n_splits=folds, n_repeats=repeats, random_state=seed)
    hits = np.zeros((repeats, len(classes)), bool)
    for number, (train, test) in enumerate(splits.split(rows, classes)):
        _, slopes, offset = _fit(rows[train], classes[train])
        hits[number // folds, test] = (rows[test] @ slopes + offset > 0) == classes[test]
    return hits


def weights(rows: Array, classes: Array) -> Array:
    """Of the model fitted to everyone. A positive weight speaks for the class True."""
    return _fit(rows, classes)[0]


def group_effects(rows: Array, classes: Array, covariates: Array) -> tuple[Array, Array]:
    """Each feature's p and false-discovery q for group, given the covariates. NaN if untestable."""
    p, q = np.full((2, rows.shape[1]), np.nan)
    nuisance = np.column_stack([np.ones(len(rows)), covariates])
    both = np.column_stack([classes, rows])
    residuals = both - nuisance @ np.linalg.lstsq(nuisance, both)[0]
    sizes = np.linalg.norm(residuals, axis=0)
    unexplained = sizes > 1e-9 * np.linalg.norm(both, axis=0)
    tested, freedom = unexplained[1:], len(rows) - np.linalg.matrix_rank(nuisance) - 1
    if unexplained[0] and freedom > 0 and tested.any():
        # The t of a regression coefficient, from the partial correlation.
        r = residuals[:, 0] @ residuals[:, 1:][:, tested] / (sizes[0] * sizes[1:][tested])
        t = np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-16))
        p[tested] = 2 * stats.t.sf(t, freedom)
        q[tested] = stats.false_discovery_control(p[tested])
    return p, q
