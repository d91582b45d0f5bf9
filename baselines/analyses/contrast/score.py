"""How well one modality's values separate two tissues, against three null hypotheses.

The permutation tests refit thousands of times, so the logistic regressions are fitted all at once.
"""

import numpy as np
from scipy.special import expit

from ....datasets.images.volume import Array

_NEWTON_STEPS = 40
_SWEEPS = 200
_CONVERGED = 1e-5

NULLS = ("p_same_tissues", "p_guessing", "p_no_learning")
_VALUES_AT_ONCE = 200_000


def fit_logistic(design: Array, classes: Array, weights: Array) -> Array:
    """Coefficients (K, D) for a design (N, D), whose first column is the unpenalised constant.

    Each row of `classes` and `weights` (K, N) gives one problem: |slopes|₁ plus the weighted loss.
    """
    size = design.shape[1]
    products = np.einsum("nd,ne->nde", design, design).reshape(len(design), -1)
    coefficients = np.zeros((len(classes), size))
    for _ in range(_NEWTON_STEPS):
        chances = expit(coefficients @ design.T)
        gradient = (weights * (chances - classes)) @ design
        hessian = ((weights * chances * (1 - chances)) @ products).reshape(-1, size, size)
        before, coefficients = coefficients, _newton_step(coefficients, gradient, hessian)
        if np.abs(coefficients - before).max() < _CONVERGED:
            break
    return coefficients


def _newton_step(start: Array, gradient: Array, hessian: Array) -> Array:
    """The penalised minimum of the quadratic model, one coefficient at a time."""
    best = start.copy()
    for _ in range(_SWEEPS):
        before = best.copy()
        for column in range(best.shape[1]):
            curvature = hessian[:, column, column] + 1e-9
            slope = gradient[:, column] + np.einsum("kd,kd->k", hessian[:, column], best - start)
            pull = curvature * best[:, column] - slope
            penalty = 1 if column else 0
            best[:, column] = np.sign(pull) * np.maximum(np.abs(pull) - penalty, 0) / curvature
        if np.abs(best - before).max() < _CONVERGED / 10:
            break
    return best


def _balanced_accuracy(predicted: Array, classes: Array) -> Array:
    found = (predicted & classes).sum(axis=-1) / classes.sum(axis=-1)
    spared = (~predicted & ~classes).sum(axis=-1) / (~classes).sum(axis=-1)
    return np.asarray((found + spared) / 2)


def _predictions(train: Array, classes: Array, test: Array) -> Array:
    """A row for each row of training classes. Both classes weigh the same in all."""
    share = classes[0].mean()
    weights = np.where(classes, 0.5 / share, 0.5 / (1 - share))
    return np.asarray(fit_logistic(train, classes, weights) @ test.T > 0)


def contrast_score(
    first: Array, second: Array, permutations: int, random: np.random.Generator
) -> dict[str, float]:
    """The held-out balanced accuracy and its p-values, from each tissue's values (N, channels)."""
    halves = [np.array_split(random.permutation(values), 2) for values in (first, second)]
    train, test = (np.concatenate(parts).astype(float) for parts in zip(*halves, strict=True))
    taught, truth = (
        np.repeat([False, True], [len(a), len(b)]) for a, b in zip(*halves, strict=True)
    )
    mean, spread = train.mean(axis=0), np.where(np.ptp(train, axis=0), train.std(axis=0), np.inf)
    train, test = (np.insert((rows - mean) / spread, 0, 1, axis=1) for rows in (train, test))
    score = _balanced_accuracy(_predictions(train, taught[None], test)[0], truth)

    def shuffled(classes: Array, count: int) -> Array:
        return random.permuted(np.tile(classes, (count, 1)), axis=1)

    as_good = np.zeros(len(NULLS))
    at_once = max(1, _VALUES_AT_ONCE // len(train))
    for done in range(0, permutations, at_once):
        count = min(at_once, permutations - done)
        misled = _predictions(train, shuffled(taught, count), test)
        nulls = [
            _balanced_accuracy(misled, shuffled(truth, count)),
            _balanced_accuracy(random.random(misled.shape) < taught.mean(), truth),
            _balanced_accuracy(misled, truth),
        ]
        as_good += (np.array(nulls) >= score - 1e-12).sum(axis=1)
    p_values = (1 + as_good) / (1 + permutations)
    return {"score": float(score), **dict(zip(NULLS, p_values.tolist(), strict=True))}
