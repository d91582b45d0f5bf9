"""Gaussian filtering in many dimensions, in time linear in the number of points.

The method is the permutohedral lattice of Adams, Baek and Davis (2010): each point spreads its
value over the corners of the simplex that holds it, the corners are blurred along each axis of
the lattice, and the point reads its corners back.

A corner is known by a 64-bit random linear hash of its coordinates, so that a step along an axis
adds a constant. Among ten million corners, a clash is expected in under one lattice in a thousand.
"""

import numpy as np

from ....datasets.images.volume import Array
from ..compiled import compiled

_POINTS_PER_BATCH = 2**15


class Lattice:
    """For points (N, D) in units of the Gaussian's standard deviation."""

    def __init__(self, points: Array) -> None:
        count, sides = len(points), points.shape[1] + 1
        salts = np.random.default_rng(0).integers(2**64, size=sides, dtype=np.uint64).view(np.int64)
        steps = salts.sum(keepdims=True) - sides * salts
        self._corners = np.empty((count, sides), np.int32)
        self._weights = np.empty((count, sides), np.float32)
        # Corner 0 stands for every corner that no point touches.
        hashes, table, known = np.zeros(1, np.int64), np.zeros(0, np.int32), 1
        plane = _plane(sides)
        for start in range(0, count, _POINTS_PER_BATCH):
            batch = slice(start, start + _POINTS_PER_BATCH)
            found = _enclose(points[batch] @ plane, salts, steps, self._weights[batch])
            if known + found.size > len(hashes):
                hashes = np.resize(hashes, 1 << (known + found.size).bit_length())
                table = _table_of(hashes, known)
            known = _number(found, hashes, table, known, self._corners[batch])
        self._neighbours = _neighbours(hashes, table, known, steps)
        self._totals = self._sums(np.ones(count, np.float32))

    def means(self, values: Array) -> Array:
        """At each point, the Gaussian-weighted mean of all points' values, its own included."""
        return np.asarray(self._sums(np.ascontiguousarray(values, np.float32)) / self._totals)

    def _sums(self, values: Array) -> Array:
        return _filter(values, self._corners, self._weights, self._neighbours)


def _plane(sides: int) -> Array:
    """Maps points onto the lattice's plane, at the scale where the whole filter has variance 1."""
    basis = np.tri(sides - 1, sides) - np.diag(np.arange(1.0, sides), 1)[:-1]
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True) * sides * (2 / 3) ** 0.5)


@compiled
def _enclose(points: Array, salts: Array, steps: Array, weights: Array) -> Array:
    """The hashes of each point's corners. Its barycentric coordinates go into `weights`."""
    count, sides = points.shape
    hashes = np.empty((count, sides), np.int64)
    nearest, rest = np.empty(sides, np.int64), np.empty(sides)
    ascending, ordered = np.empty(sides, np.int64), np.empty(sides)
    for point in range(count):
        excess = 0
        for axis in range(sides):
            position = points[point, axis] / sides
            nearest[axis] = np.floor(position + 0.5)
            rest[axis] = position - nearest[axis]
            excess += nearest[axis]
        corner = 0
        for axis in range(sides):
            place = -excess
            for other in range(sides):
                place += (rest[other] < rest[axis]) | ((rest[other] == rest[axis]) & (other < axis))
            # Rounding left the plane: the axes that were rounded furthest go the other way.
            turn = (place >= sides) * 1 - (place < 0) * 1
            ascending[place - turn * sides] = axis
            ordered[place - turn * sides] = rest[axis] - turn
            corner += (nearest[axis] + turn) * sides * salts[axis]
        hashes[point, 0], weights[point, 0] = corner, 1 + ordered[0] - ordered[-1]
        for side in range(1, sides):
            corner += steps[ascending[side - 1]]
            hashes[point, side], weights[point, side] = corner, ordered[side] - ordered[side - 1]
    return hashes


@compiled
def _slot(wanted: int, hashes: Array, table: Array) -> int:
    """Where the table holds this corner's number, or the free slot where it would."""
    slot = (wanted >> 24) & (len(table) - 1)
    while table[slot] and hashes[table[slot]] != wanted:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@compiled
def _table_of(hashes: Array, known: int) -> Array:
    table = np.zeros(2 * len(hashes), np.int32)
    for number in range(1, known):
        table[_slot(hashes[number], hashes, table)] = number
    return table


@compiled
def _number(found: Array, hashes: Array, table: Array, known: int, numbers: Array) -> int:
    """Put each corner's number in `numbers`, and return how many corners are now known."""
    for point in range(found.shape[0]):
        for side in range(found.shape[1]):
            slot = _slot(found[point, side], hashes, table)
            if not table[slot]:
                table[slot], hashes[known] = known, found[point, side]
                known += 1
            numbers[point, side] = table[slot]
    return known


@compiled
def _neighbours(hashes: Array, table: Array, known: int, steps: Array) -> Array:
    neighbours = np.zeros((len(steps), known, 2), np.int32)
    for axis in range(len(steps)):
        for number in range(1, known):
            following = table[_slot(hashes[number] + steps[axis], hashes, table)]
            if following:
                neighbours[axis, number, 0], neighbours[axis, following, 1] = following, number
    return neighbours


@compiled
def _filter(values: Array, corners: Array, weights: Array, neighbours: Array) -> Array:
    count, sides = corners.shape
    held, blurred = np.zeros(neighbours.shape[1]), np.zeros(neighbours.shape[1])
    for point in range(count):
        for side in range(sides):
            held[corners[point, side]] += weights[point, side] * values[point]
    for pairs in neighbours:
        for number in range(1, len(held)):
            blurred[number] = held[number] + 0.5 * (held[pairs[number, 0]] + held[pairs[number, 1]])
        held, blurred = blurred, held
    sums = np.empty(count, np.float32)
    for point in range(count):
        total = 0.0
        for side in range(sides):
            total += weights[point, side] * held[corners[point, side]]
        sums[point] = total
    return sums
