"""This module is a rival of coastal navigation: paths that pay for being far from walls."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.driving.lattice import Lattice, lattice_graph
from pomdp_planners.world.clearance import Clearance

NEAR, PENALTY = 0.75, 6.0  # of the laser's reach; and what a metre beyond that costs, in metres


class PathsNearWalls:
    """These paths join a lattice's `points`. They can take the place of `ShortestPaths`."""

    def __init__(self, lattice: Lattice, walls: Clearance, reach: float, speed: float) -> None:
        self.points, self._lattice = lattice.points, lattice
        factors = np.where(walls.of(lattice.points) > NEAR * reach, PENALTY, 1.0)
        self._moves = lattice_graph(lattice.neighbours, speed * lattice.seconds * factors[:, None])

    def towards(self, point: ArrayLike) -> tuple[Floats, Ints]:
        """Return each node's distance (N,) to a point, and its next node there, or a negative."""
        end = int(self._lattice.state_at.at(point, outside=0))
        costs, onwards = dijkstra(self._moves.T, indices=end, return_predecessors=True)
        steps = np.hypot(*(self.points - self.points[onwards.clip(0)]).T)
        lengths = np.where(np.isfinite(costs), 0.0, np.inf)
        for node in np.argsort(costs)[1 : np.isfinite(costs).sum()].tolist():
            lengths[node] = lengths[onwards[node]] + steps[node]
        return lengths, onwards
