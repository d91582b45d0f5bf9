"""Histogram standardisation: a piecewise-linear map takes a scan's percentiles to learnt ones."""

from collections.abc import Iterable

import numpy as np

from ...datasets.images.volume import Array


def _landmarks(channels: Array, brain: Array, count: int, lowest: float) -> Array:
    return np.percentile(channels[:, brain], np.linspace(lowest, 100 - lowest, count), axis=1).T


def learn_landmarks(scans: Iterable[tuple[Array, Array]], count: int, lowest: float = 1) -> Array:
    """The standard (C, count), from each scan's channels (C, X, Y, Z) and brain mask.

    The landmarks are evenly spaced percentiles, from `lowest` to 100 − `lowest`.
    It is scaled so that a standardised brain has a mean near 0 and a spread near 1.
    """
    scaled = []
    for channels, brain in scans:
        own = _landmarks(channels, brain, count, lowest)
        scaled.append((own - own[:, :1]) / np.maximum(np.ptp(own, axis=1, keepdims=True), 1e-6))
    standard = np.mean(scaled, axis=0)
    standard -= standard.mean(axis=1, keepdims=True)
    return np.asarray(standard / np.maximum(standard.std(axis=1, keepdims=True), 1e-6))


def standardise(channels: Array, brain: Array, standard: Array, lowest: float = 1) -> Array:
    """Channels on the standard's scale, and 0 outside the brain."""
    mapped = np.zeros(channels.shape, np.float32)
    landmarks = _landmarks(channels, brain, standard.shape[1], lowest)
    for index, (own, wanted) in enumerate(zip(landmarks, standard, strict=True)):
        values = channels[index][brain]
        # Lesions often lie beyond the last landmark, so the tails go on at the mean slope.
        tails = values - np.clip(values, own[0], own[-1])
        slope = np.ptp(wanted) / np.ptp(own) if np.ptp(own) else 1.0
        mapped[index][brain] = np.interp(values, own, wanted) + slope * tails
    return mapped
