"""A first guess at each tissue's intensity that a lesion among it cannot move."""

import numpy as np

from ....datasets.images.volume import Array

_PURE = 0.8
_QUARTILE_SPAN_IN_SD = 1.35


def quartile_moments(values: Array, priors: Array) -> tuple[Array, Array]:
    """Means and variances (tissues, C) of values (C, N), where a tissue's prior is near its top."""
    purest = priors >= _PURE * priors.max(axis=1, keepdims=True)
    quartiles = [np.quantile(values[:, pure], [0.25, 0.5, 0.75], axis=1) for pure in purest]
    low, middle, high = np.stack(quartiles, axis=1).astype(values.dtype)
    return middle, ((high - low) / _QUARTILE_SPAN_IN_SD) ** 2
