"""Choosing one partner for each lesion, among the pairs that overlap."""

import numpy as np

from ...datasets.images.volume import Array

LEAST_DICE = 1e-6

_MOST_DENSE_COSTS = 4_000_000


def greedy(lesions: Array, partners: Array, scores: Array) -> Array:
    """The positions of the pairs taken by falling score. A tie goes to the earlier partner."""
    chosen, taken, used = [], set(), set()
    for pair in np.lexsort((lesions, partners, -scores)).tolist():
        if lesions[pair] not in taken and partners[pair] not in used:
            chosen.append(pair)
            taken.add(lesions[pair])
            used.add(partners[pair])
    return np.sort(chosen)


def best_sum(lesions: Array, partners: Array, scores: Array, shape: tuple[int, int]) -> Array:
    """The positions of the pairs with the highest sum of scores. `shape` counts all lesions."""
    if shape[0] * shape[1] <= _MOST_DENSE_COSTS:
        from scipy.optimize import linear_sum_assignment

        # The costs of panoptica, so that equally good choices fall as they do there.
        costs = np.full(shape, 1 + LEAST_DICE)
        costs[lesions, partners] = 1 - scores
        rows, columns = linear_sum_assignment(costs)
    else:
        from scipy.sparse import csr_array, eye_array, hstack
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        # Each lesion has a column of its own for staying alone. No cost may be 0.
        paired = csr_array((2 - scores, (lesions, partners)), shape)
        alone = (2 + LEAST_DICE) * eye_array(shape[0])
        rows, columns = min_weight_full_bipartite_matching(hstack([paired, alone], format="csr"))
    chosen = np.full(shape[0], -1)
    chosen[rows] = columns
    return np.flatnonzero(chosen[lesions] == partners)
