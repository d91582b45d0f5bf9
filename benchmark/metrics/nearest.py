"""The exact distance from each point of one surface to the nearest point of another.

Most points of a fair prediction lie a few voxels from the reference, and are settled by looking
around them. Only the rest go to a search whose cost does not depend on how far away they are.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from ...datasets.images.volume import Array
from .box import REACH, Box

_FEW_PAIRS = 30_000
_MOST_COMPARED_PAIRS = 400_000
_FEW_POINTS = 256
_SHARE_LEFT_TO_SHRINK = 0.7
# A k-d tree takes about as long over one far point as a distance transform over so many voxels.
_VOXELS_PER_QUERY = 30


@lru_cache(maxsize=64)
def _moves(spacing: tuple[float, ...]) -> tuple[Array, Array, list[int]]:
    """Moves to nearby rows from the shortest up, their squared lengths, and where those rise.

    One more length ends the list: that of the shortest move that is out of reach.
    """
    moves = np.array(list(product(range(-REACH, REACH + 1), repeat=len(spacing) - 1)))
    lengths = np.square(moves * spacing[:-1]).sum(axis=1)
    beyond = ((REACH + 1) * min(spacing)) ** 2
    order = np.argsort(lengths)[: np.count_nonzero(lengths < beyond)]
    lengths = np.append(lengths[order], beyond)
    return moves[order], lengths, np.flatnonzero(np.diff(lengths, prepend=-1)).tolist()


def _along_rows(box: Box, targets: Array) -> Array:
    """For each voxel, the steps along its row to the nearest target, or `REACH + 1`."""
    padded = np.full(box.size + 2 * REACH, REACH + 1, np.uint8)
    starts = targets - REACH
    for steps in range(REACH, 0, -1):
        padded[REACH - steps :][starts] = steps
        padded[REACH + steps :][starts] = steps
    padded[targets] = 0
    return padded


def _look_around(box: Box, queries: Array, targets: Array) -> tuple[Array, Array]:
    """Squared distances, and the positions of the queries that are too far to be settled."""
    along_rows = _along_rows(box, targets)
    in_row = np.append((np.arange(REACH + 1) * box.spacing[-1]) ** 2, np.inf)
    moves, lengths, rises = _moves(box.spacing)
    shifts = (moves + REACH) @ box.steps[:-1]
    corners = queries - REACH * sum(box.steps[:-1])
    squared = best = np.full(len(queries), np.inf)
    waiting = np.arange(len(queries))
    for start, stop in pairwise(rises):
        if len(waiting) <= _FEW_POINTS:
            steps = along_rows.take(shifts[start:, None] + corners)
            np.minimum(best, (in_row.take(steps) + lengths[start:-1, None]).min(axis=0), out=best)
            break
        steps = along_rows[shifts[start] :].take(corners)
        for shift in shifts[start + 1 : stop]:
            np.minimum(steps, along_rows[shift:].take(corners), out=steps)
        np.minimum(best, (in_row + lengths[start]).take(steps), out=best)
        unsettled = best > lengths[stop]
        if np.count_nonzero(unsettled) < _SHARE_LEFT_TO_SHRINK * len(waiting):
            squared[waiting] = best
            kept = unsettled.nonzero()[0]
            waiting, corners, best = waiting.take(kept), corners.take(kept), best.take(kept)
    squared[waiting] = best
    return squared, waiting[best > lengths[-1]]


def _compare_all(queries: Array, targets: Array) -> Array:
    """Squared distances between points in millimetres, given as a row for each axis."""
    squared = np.square(queries[0][:, None] - targets[0])
    for query, target in zip(queries[1:], targets[1:], strict=True):
        difference = query[:, None] - target
        squared += np.square(difference, out=difference)
    return np.asarray(squared.min(axis=1))


def _candidates(queries: Array, targets: Array) -> Array:
    """The targets that can be nearest to any of the queries: few, if the queries lie together."""
    centre = queries.mean(axis=1, keepdims=True)
    radius = np.sqrt(np.square(queries - centre).sum(axis=0).max())
    from_centre = np.square(targets - centre).sum(axis=0)
    limit = (np.sqrt(from_centre.min()) + 2 * radius) ** 2 * (1 + 1e-9)
    return targets.compress(from_centre <= limit, axis=1)


def squared_distances_to(targets: Array) -> Callable[[Array], Array]:
    """A search for the nearest of some points in millimetres, given as a row each."""
    from pykdtree.kdtree import KDTree

    tree = KDTree(np.ascontiguousarray(targets), leafsize=32)
    return lambda queries: np.asarray(tree.query(np.ascontiguousarray(queries), sqr_dists=True)[0])


def _transform(queries: Array, targets: Array, spacing: Array) -> Array:
    """Squared distances between voxel indices, by a distance transform of their bounding box."""
    from scipy.ndimage import distance_transform_edt

    low = np.minimum(queries.min(axis=1), targets.min(axis=1))[:, None]
    queries, targets = queries - low, targets - low
    empty = np.ones(np.maximum(queries.max(axis=1), targets.max(axis=1)) + 1, bool)
    empty[tuple(targets)] = False
    nearest = distance_transform_edt(
        empty, sampling=spacing.ravel(), return_distances=False, return_indices=True
    )
    return np.asarray(np.square((nearest[:, *queries] - queries) * spacing).sum(axis=0))


def _search(box: Box, queries: Array, targets: Array) -> Array:
    spacing = np.array(box.spacing)[:, None]
    starts, ends = box.indices(queries), box.indices(targets)
    if len(queries) * len(targets) <= _FEW_PAIRS:
        return _compare_all(starts * spacing, ends * spacing)
    spanned = np.prod([planes[-1] - planes[0] for planes in box.planes], dtype=float)
    if len(queries) > max(spanned / _VOXELS_PER_QUERY, 100_000):
        return _transform(starts, ends, spacing)
    starts = starts * spacing
    ends = _candidates(starts, ends * spacing)
    if len(queries) * ends.shape[1] <= _MOST_COMPARED_PAIRS:
        return _compare_all(starts, ends)
    return squared_distances_to(ends.T)(starts.T)


def nearest_distances(box: Box, queries: Array, targets: Array) -> Array:
    """Millimetres from each query to its nearest target. Neither set of points is empty."""
    if len(queries) < _FEW_POINTS or len(queries) * len(targets) <= _FEW_PAIRS:
        return np.asarray(np.sqrt(_search(box, queries, targets)))
    squared, far = _look_around(box, queries, targets)
    if len(far):
        squared[far] = _search(box, queries[far], targets)
    return np.asarray(np.sqrt(squared, out=squared))
