"""One straight line that puts a scan's histogram on the training scans' scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...datasets.images.volume import Array
from ...datasets.preprocessing.intensity import tissue_level

_TISSUE_LEVEL = 100
_BINS = 256
_SMOOTHING_BINS = 4
_LEAST_PROMINENCE = 0.1
_STANDARD_LOW = 1.0


@dataclass(frozen=True)
class Landmarks:
    """The brightest mode, and how far below and above it the 1st and 98th percentiles lie."""

    gain: float
    """Takes the scanner's units to those of the other fields."""
    peak: float
    below: float
    above: float

    @classmethod
    def of(cls, values: Array) -> "Landmarks":
        from scipy.ndimage import gaussian_filter1d
        from scipy.signal import find_peaks

        gain = _TISSUE_LEVEL / tissue_level(values)
        scaled = gain * values
        low, high = np.percentile(scaled, [1, 98])
        counts, edges = np.histogram(scaled, _BINS, (low, high + 1))
        smooth = np.pad(gaussian_filter1d(counts.astype(float), _SMOOTHING_BINS), 1)
        modes, _ = find_peaks(smooth, prominence=_LEAST_PROMINENCE * smooth.max())
        peak = float(edges[modes[-1] - 1 : modes[-1] + 1].mean())
        return cls(gain, peak, max(peak - float(low), 1), max(float(high) - peak, 1))


@dataclass(frozen=True)
class Standard:
    peak: float
    high: float

    @classmethod
    def learn(cls, scans: Sequence[Landmarks]) -> "Standard":
        below, above = np.array([(scan.below, scan.above) for scan in scans]).T
        stretch = max(below.max() / below.min(), above.max() / above.min())
        peak = float(np.mean([scan.peak for scan in scans]))
        high = _STANDARD_LOW + (below.max() + above.max()) * stretch
        # A range that ended below the peak could turn an image into its negative.
        return cls(peak, float(max(high, peak + above.max() * stretch)))

    def apply(self, image: Array, own: Landmarks) -> Array:
        """The mode goes exactly to the peak, and the percentiles as near the ends as they can."""
        pull = own.below * (self.peak - _STANDARD_LOW) + own.above * (self.high - self.peak)
        slope = pull / (own.below**2 + own.above**2)
        return self.peak + slope * (own.gain * image - own.peak)
