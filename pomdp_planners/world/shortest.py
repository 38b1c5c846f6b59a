"""This module finds the shortest paths of a holonomic point, as a yardstick and a baseline."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.numerics.kernels import kernel
from pomdp_planners.world.grid import Raster

REACH = 3  # cells of the longest step along an axis
# There are 32 directions: a straight line comes out at most 1.4% too long.
STEPS: Ints = np.array([(r, c) for r in range(-3, 4) for c in range(-3, 4) if math.gcd(r, c) == 1])
BUCKETS = 5  # more than the longest step is long, and one


class ShortestPaths:
    """These paths join the marked cells of a raster. No graph is stored, so it may be large."""

    def __init__(self, raster: Raster, mask: Mask) -> None:
        self._raster, self._mask = raster, np.pad(mask, REACH)

    @cached_property
    def points(self) -> Floats:
        """These are the positions (N, 2) of the marked cells, which are the nodes."""
        return self._centres(np.flatnonzero(self._mask))

    def nearest(self, point: ArrayLike) -> int:
        """Return the index of the node that is nearest to a world point."""
        return int(np.count_nonzero(self._mask.ravel()[: self._cell_near(point)]))

    def point_near(self, point: ArrayLike) -> Floats:
        """Return that node's position (2,)."""
        return self._centres(np.array(self._cell_near(point)))

    def towards(self, point: ArrayLike) -> tuple[Floats, Ints]:
        """Return each node's distance (N,) to a point, and its next node there, or a negative."""
        _, lengths, before = self._search(point, np.zeros(self._mask.shape, bool))
        cells = np.flatnonzero(self._mask)
        lengths, onwards = lengths[cells], cells.searchsorted(before[cells]).astype(np.int32)
        onwards[(lengths == 0) | np.isinf(lengths)] = -1
        return lengths * self._raster.resolution, onwards

    def length(self, start: ArrayLike, end: ArrayLike) -> float:
        """Return the length of the path between the nodes nearest to two points, or infinity."""
        ends = np.zeros(self._mask.shape, bool)
        ends.flat[cell := self._cell_near(end)] = True
        return float(self._search(start, ends)[1][cell]) * self._raster.resolution

    def to_any(self, start: ArrayLike, ends: Mask) -> Floats:
        """Return the points (n, 2) of the path to the nearest of `ends`: none if there is none."""
        cell, lengths, before = self._search(start, np.pad(ends, REACH))
        cells = [cell] if cell >= 0 else []
        while cells and lengths[cells[-1]]:
            cells.append(before[cells[-1]])
        return self._centres(np.array(cells[::-1], int))

    def _centres(self, cells: Ints) -> Floats:
        rows, columns = np.divmod(cells, self._mask.shape[1])
        return self._raster.centres(rows - REACH, columns - REACH)

    def _cell_near(self, point: ArrayLike) -> int:
        """Look in ever wider windows, until one holds a marked cell within its inner circle."""
        centre, half = self._raster.to_cells(point)[::-1] + REACH - 0.5, 4
        while True:
            top, left = low = np.maximum(centre - half, 0).astype(int)
            bottom, right = np.maximum(centre + half + 2, 0).astype(int)
            window = self._mask[top:bottom, left:right]
            cells = np.argwhere(window) + low
            gaps = np.hypot(*(cells - centre).T)
            if gaps.min(initial=np.inf) <= half or window.size == self._mask.size:
                return int(cells[gaps.argmin()] @ (self._mask.shape[1], 1))
            half *= 2

    def _search(self, start: ArrayLike, ends: Mask) -> tuple[int, Floats, Ints]:
        size, offsets = self._mask.size, STEPS @ (self._mask.shape[1], 1)
        lengths, before = np.full(size, np.inf), np.zeros(size, np.int32)
        queue = np.empty((BUCKETS, size), np.int32), np.zeros(BUCKETS, np.int64)
        graph = self._mask.ravel(), offsets, np.hypot(STEPS[:, 0], STEPS[:, 1])
        return (
            _dial(graph, self._cell_near(start), ends.ravel(), lengths, before, *queue),
            lengths,
            before,
        )


@kernel
def _dial(
    graph: tuple[Mask, Ints, Floats],
    start: int,
    ends: Mask,
    lengths: Floats,
    before: Ints,
    buckets: Ints,
    counts: Ints,
) -> int:
    """Search until one of `ends` is reached, and return that cell, or else -1 (Dial 1969).

    No step is shorter than 1, so the cells whose lengths share a whole part are final together.
    """
    mask, offsets, steps = graph
    lengths[start], buckets[0, 0], counts[0] = 0.0, start, 1
    whole, waiting = 0, 1
    while waiting:
        bucket = whole % BUCKETS
        for i in range(counts[bucket]):
            cell = buckets[bucket, i]
            if lengths[cell] < whole:
                continue
            if ends[cell]:
                return cell
            for step in range(len(steps)):
                other, length = cell + offsets[step], lengths[cell] + steps[step]
                if mask[other] and length < lengths[other]:
                    if lengths[other] >= int(length) + 1:
                        later = int(length) % BUCKETS
                        buckets[later, counts[later]] = other
                        counts[later] += 1
                        waiting += 1
                    lengths[other], before[other] = length, cell
        waiting, counts[bucket], whole = waiting - counts[bucket], 0, whole + 1
    return -1
