"""Many small L1-penalised logistic regressions at once, which share their features.

A permutation test refits thousands of times. Fitted one by one, that takes minutes.
"""

import numpy as np
from scipy.special import expit

from ....datasets.images.volume import Array

_NEWTON_STEPS = 40
_SWEEPS = 200
_CONVERGED = 1e-5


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
