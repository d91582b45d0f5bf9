"""The binary labelling of least energy, as a minimum cut."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from ...datasets.images.volume import Array

# SciPy's capacities are 32-bit integers. A node's terms add up to at most _STEPS, so a rule holds
# as long as rules tie fewer than _UNBREAKABLE / _STEPS nodes together.
_STEPS = 2**20
_UNBREAKABLE = 2**29


@dataclass(frozen=True, eq=False)
class Energy:
    """An energy of N nodes, each on or off."""

    costs: Array
    """(N,): what a node costs when on, less what it costs when off."""
    pairs: Array
    """(2, P): nodes that pay `weights` (P,), 0 or more, when their labels differ."""
    weights: Array
    rules: Array = field(default_factory=lambda: np.zeros((2, 0), np.int32))
    """(2, R): the first node may be on only if the second is. No rule may be given twice."""

    def of(self, labels: Array) -> float:
        """The energy of a labelling that keeps the rules. With every node off it is 0."""
        differ = labels[self.pairs[0]] != labels[self.pairs[1]]
        return float(self.costs[labels].sum(dtype=float) + self.weights[differ].sum(dtype=float))


def min_cut(energy: Energy) -> Array:
    """Which nodes are on at the minimum. Among equal minima, the one with the fewest."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count = len(energy.costs)
    if not (energy.costs < 0).any():
        return np.zeros(count, bool)
    ties = sum(np.bincount(ends, energy.weights, count) for ends in energy.pairs)
    costs = energy.costs
    if not energy.rules.size:
        # A cost that outweighs the node's ties decides it, and need not coarsen the rounding.
        limit = 2 * np.max(ties) or np.inf
        costs = np.clip(costs, -limit, limit)
    scale = _STEPS / (np.abs(costs) + ties).max()
    nodes, source, sink = np.arange(count, dtype=np.int32), count, count + 1
    arcs = [
        (np.where(costs < 0, source, nodes), np.where(costs < 0, nodes, sink), abs(costs) * scale),
        (*energy.pairs, energy.weights * scale),
        (*energy.pairs[::-1], energy.weights * scale),
        (*energy.rules, np.full(energy.rules.shape[1], _UNBREAKABLE)),
    ]
    tails, heads, capacities = (
        np.concatenate([np.rint(part).astype(np.int32) for part in parts])
        for parts in zip(*arcs, strict=True)
    )
    graph = csr_array((capacities, (tails, heads)), shape=(count + 2, count + 2))
    graph.eliminate_zeros()
    residual = graph - maximum_flow(graph, source, sink).flow
    residual.eliminate_zeros()
    labels = np.zeros(count + 2, bool)
    labels[breadth_first_order(residual, source, return_predecessors=False)] = True
    return labels[:count]


def neighbours(inside: Array, connectivity: int = 6) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Per direction, its step and the pairs (2, P) of voxels along it, as indices of `x[inside]`.

    With 6 neighbours the directions are the three axes in order. With 26 there are 13.
    """
    numbers = np.full(inside.shape, -1, np.int32)
    numbers[inside] = np.arange(np.count_nonzero(inside))
    padded = np.pad(numbers, 1, constant_values=-1)
    for step in product((1, 0, -1), repeat=3):
        if step > (0, 0, 0) and (connectivity == 26 or sum(map(abs, step)) == 1):
            box = tuple(slice(1 + s, 1 + s + n) for s, n in zip(step, inside.shape, strict=True))
            both = inside & (padded[box] >= 0)
            yield step, np.stack([numbers[both], padded[box][both]])
