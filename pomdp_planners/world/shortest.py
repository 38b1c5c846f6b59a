"""This module finds the shortest paths of a holonomic point, as a yardstick and a baseline."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.world.grid import Raster

# With their opposites, 32 directions: a straight line comes out at most 1.4% too long.
STEPS = [(r, c) for r in range(4) for c in range(-3, 4) if math.gcd(r, c) == 1 and (r or c > 0)]


class ShortestPaths:
    """This graph joins the marked cells of a raster, whose positions are `points` (N, 2)."""

    def __init__(self, raster: Raster, mask: Mask) -> None:
        rows, columns = np.nonzero(mask)
        self.points = raster.centres(rows, columns)
        node = np.full(np.add(mask.shape, 6), -1, np.int32)
        node[rows + 3, columns + 3] = np.arange(len(rows))
        ends = np.column_stack([node[rows + 3 + r, columns + 3 + c] for r, c in STEPS])
        starts, steps = np.nonzero(ends >= 0)
        lengths = np.hypot(*np.transpose(STEPS))[steps] * raster.resolution
        self._graph = sparse.csr_matrix((lengths, (starts, ends[starts, steps])), (len(rows),) * 2)

    def nearest(self, point: ArrayLike) -> int:
        """Return the index of the node that is nearest to a world point."""
        return int(np.sum((self.points - np.asarray(point)) ** 2, axis=1).argmin())

    def towards(self, point: ArrayLike) -> tuple[Floats, Ints]:
        """Return each node's distance (N,) to a point, and its next node there, or a negative."""
        return dijkstra(self._graph, False, self.nearest(point), return_predecessors=True)
