"""Bags of patients, and the thresholds that the patients outside each bag choose."""

import numpy as np

from ...datasets.images.volume import Array

THRESHOLDS = np.arange(1, 100) / 100
FEWEST_PATIENTS = 3


def draw_bags(patients: int, bags: int, random: np.random.Generator) -> Array:
    """How often each bag drew each patient, (bags, patients). Each leaves out two or more."""
    if patients < FEWEST_PATIENTS:
        return np.ones((bags, patients), int)
    drawn: list[Array] = []
    while len(drawn) < bags:
        bag = random.multinomial(round(2 * patients / 3), np.full(patients, 1 / patients))
        if np.count_nonzero(bag == 0) >= 2:
            drawn.append(bag)
    return np.array(drawn)


def thresholds_without_each(curves: Array) -> Array:
    """For each patient's Dice curve, the threshold that is best for all the others."""
    thresholds = []
    for patient in range(len(curves)):
        dice = np.delete(curves, patient, axis=0).mean(axis=0)
        best = np.flatnonzero(dice == dice.max())
        thresholds.append(THRESHOLDS[best[len(best) // 2]])
    return np.array(thresholds)


def recentred(probabilities: Array, threshold: float) -> Array:
    """Probabilities (K, N) with the odds of lesion scaled, so that `threshold` becomes one half."""
    scaled = probabilities * np.float32(1 - threshold)
    scaled[0] = probabilities[0] * threshold
    return np.asarray(scaled / scaled.sum(axis=0))
