"""The exact distance from each point of one surface to the nearest point of another.

Most points of a fair prediction lie a few voxels from the reference, and are settled by looking
around them. Only the rest go to a search whose cost does not depend on how far away they are.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise, product

import numpy as np

from ...datasets.images.volume import Array
from .bits import packed
from .box import REACH, Box

_WINDOW = 2 * REACH + 1
_FEW_PAIRS = 30_000
_MOST_COMPARED_PAIRS = 400_000
_FEW_POINTS = 256
_SHARE_LEFT_TO_SHRINK = 0.7
# A k-d tree takes about as long over one far point as a distance transform over so many voxels.
_VOXELS_PER_QUERY = 30
# And a distance transform takes as long over one voxel as `_axis_by_axis` over so many sums.
_SUMS_PER_VOXEL = 50
_MANY_QUERIES = 100_000
_QUERIES_AT_ONCE = 2048
_MANY_MORE_QUERIES = 8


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


@cache
def _steps_to_a_target() -> Array:
    """For each pattern of targets in a window, the steps from its middle, or `REACH + 1`."""
    steps = np.full(1 << _WINDOW, REACH + 1, np.uint8)
    for distance in range(REACH, -1, -1):
        for bit in (REACH - distance, REACH + distance):
            steps.reshape(-1, 2, 1 << bit)[:, 1] = distance
    return steps


def _words(box: Box, targets: Array) -> Array:
    """The targets as bits: for each byte, the 32 bits that start there."""
    mask = np.zeros(box.size + 24, bool)
    mask[targets] = True
    return np.ndarray(box.size // 8, "<u4", packed(mask).data, strides=(1,)).copy()


def _look_around(box: Box, queries: Array, targets: Array) -> Array:
    """Squared distances, which are infinite for queries that are too far to be settled.

    One look-up shows the window of a nearby row, `REACH` voxels to each side of a query. Rows that
    are equally far away are laid over each other, and a table gives the nearest target in them.
    """
    words, steps_to_a_target = _words(box, targets), _steps_to_a_target()
    in_row = np.append((np.arange(REACH + 1) * box.spacing[-1]) ** 2, np.inf)
    moves, lengths, rises = _moves(box.spacing)
    shifts = (moves + REACH) @ box.steps[:-1] // 8
    corners = queries - REACH * sum(box.steps)
    first_bytes, first_bits = corners >> 3, (corners & 7).astype(np.uint32)

    def nearest_in(rows: Array) -> Array:
        rows >>= first_bits
        rows &= (1 << _WINDOW) - 1
        return steps_to_a_target.take(rows)

    squared = best = np.full(len(queries), np.inf)
    waiting = np.arange(len(queries))
    for start, stop in pairwise(rises):
        if len(waiting) <= _FEW_POINTS:
            steps = nearest_in(words.take(shifts[start:, None] + first_bytes))
            np.minimum(best, (in_row.take(steps) + lengths[start:-1, None]).min(axis=0), out=best)
            break
        rows = words[shifts[start] :].take(first_bytes)
        for shift in shifts[start + 1 : stop]:
            rows |= words[shift:].take(first_bytes)
        np.minimum(best, (in_row + lengths[start]).take(nearest_in(rows)), out=best)
        unsettled = best > lengths[stop]
        if np.count_nonzero(unsettled) < _SHARE_LEFT_TO_SHRINK * len(waiting):
            squared[waiting] = best
            kept = unsettled.nonzero()[0]
            waiting, best = waiting.take(kept), best.take(kept)
            first_bytes, first_bits = first_bytes.take(kept), first_bits.take(kept)
    squared[waiting] = np.where(best > lengths[-1], np.inf, best)
    return squared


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


def _axis_by_axis(queries: Array, targets: Array, spacing: Array) -> Array:
    """Squared distances between voxel indices, where the targets lie in few planes.

    A squared distance is a sum over the axes, so its least value is found one axis at a time.
    Each pass turns an axis of the table from the targets' planes into the queries' planes.
    """
    planes, places = zip(*(np.unique(row, return_inverse=True) for row in targets), strict=True)
    gaps = [
        np.square((np.arange(row.max() + 1)[:, None] - used) * size)
        for row, used, size in zip(queries, planes, spacing, strict=True)
    ]
    table = np.full([len(used) for used in planes], np.inf)
    table[places] = 0
    for axis, along in enumerate(gaps[:-1]):
        stacked = np.ascontiguousarray(np.moveaxis(table, axis, 0))
        table = np.stack([(stacked.T + gap).T.min(axis=0) for gap in along], axis)
    parts = np.array_split(queries, queries.shape[1] // _QUERIES_AT_ONCE + 1, axis=1)
    return np.concatenate([(table[*part[:-1]] + gaps[-1][part[-1]]).min(axis=1) for part in parts])


def _transform(queries: Array, targets: Array, spacing: Array) -> Array:
    """Squared distances between voxel indices, by a distance transform of their bounding box."""
    low = np.minimum(queries.min(axis=1), targets.min(axis=1))[:, None]
    queries, targets = queries - low, targets - low
    reached, used = queries.max(axis=1) + 1, [len(np.unique(row)) for row in targets]
    sums = sum(np.prod([*reached[: axis + 1], *used[axis:]]) for axis in range(len(used) - 1))
    if sums + queries.shape[1] * used[-1] < _SUMS_PER_VOXEL * reached.prod():
        return _axis_by_axis(queries, targets, spacing)
    from scipy.ndimage import distance_transform_edt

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
    if len(queries) > max(spanned / _VOXELS_PER_QUERY, _MANY_QUERIES):
        return _transform(starts, ends, spacing)
    starts = starts * spacing
    ends = _candidates(starts, ends * spacing)
    if len(queries) * ends.shape[1] <= _MOST_COMPARED_PAIRS:
        return _compare_all(starts, ends)
    return squared_distances_to(ends.T)(starts.T)


def _within_reach(box: Box, queries: Array, targets: Array) -> Array:
    """Which queries lie within `REACH` voxels of the targets' bounding box."""
    starts, ends = box.indices(queries), box.indices(targets)
    low, high = ends.min(axis=1, keepdims=True), ends.max(axis=1, keepdims=True)
    return np.asarray(((starts >= low - REACH) & (starts <= high + REACH)).all(axis=0))


def nearest_distances(box: Box, queries: Array, targets: Array) -> Array:
    """Millimetres from each query to its nearest target. Neither set of points is empty."""
    if len(queries) < _FEW_POINTS or len(queries) * len(targets) <= _FEW_PAIRS:
        return np.asarray(np.sqrt(_search(box, queries, targets)))
    if len(queries) > _MANY_MORE_QUERIES * len(targets):
        squared, near = np.full(len(queries), np.inf), _within_reach(box, queries, targets)
        squared[near] = _look_around(box, queries[near], targets)
    else:
        squared = _look_around(box, queries, targets)
    far = np.flatnonzero(squared == np.inf)
    if len(far):
        squared[far] = _search(box, queries[far], targets)
    return np.asarray(np.sqrt(squared, out=squared))
