"""The floor in patches, each of which holds one component of the belief over a target."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pomdp_planners.models.mixture.stack import Stack
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.driving.lattice import Lattice
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.world.clearance import Clearance

SIDE = 1.0  # m
MOST = 600  # about: a larger home has larger patches
BODY = 0.12  # m: the least clearance of a person's centre
BLUR = 0.02  # m: keeps a covariance invertible


class Patches:
    """Connected pieces of a room within one square, so that no component spans a wall.

    `even` is the uniform belief, and `room` and `areas` are by patch.
    """

    def __init__(self, floor: ReachableFloor, lattice: Lattice, clearance: Clearance) -> None:
        self.floor, self.clearance = floor, clearance
        side = max(SIDE, lattice.step * (len(floor.points) / MOST) ** 0.5)
        keys = np.column_stack([floor.points // side, floor.room])
        links = floor.graph.tocoo()
        inner = (keys[links.row] == keys[links.col]).all(axis=1)
        joined = (links.data[inner], (links.row[inner], links.col[inner]))
        count, patch = connected_components(sparse.csr_matrix(joined, links.shape))
        of_state = np.full(len(lattice.points), -1, np.int32)
        of_state[lattice.state_at.at(floor.points, outside=0)] = patch
        self._raster = replace(lattice.state_at, cells=of_state[lattice.state_at.cells])
        order = np.argsort(-clearance.of(floor.points), kind="stable")
        roomiest = order[np.unique(patch[order], return_index=True)[1]]
        self._hearts, self.room = floor.points[roomiest], floor.room[roomiest]
        spots = np.full(len(patch), 1 / len(patch))
        square = np.tile(lattice.step**2 / 12 * np.eye(2), (len(patch), 1, 1))
        self._count, self.areas = count, np.bincount(patch) * lattice.step**2
        self.even = self.gathered(Stack(spots, floor.points, square), patch)

    def __len__(self) -> int:
        return self._count

    def at(self, points: Floats, otherwise: Ints) -> Ints:
        found = self._raster.at(points, outside=-1)
        return np.where(found < 0, otherwise, found)

    def gathered(self, parts: Stack, patch: Ints) -> Stack:
        """One row of Gaussians, merged by their patches. Every patch must get some weight."""

        def average(values: Floats) -> Floats:
            return 1.0 * np.bincount(patch, shares * values, self._count)

        weights = np.bincount(patch, parts.weights, self._count)
        shares = parts.weights / weights[patch]
        means = np.column_stack([average(column) for column in parts.means.T])
        offsets, covariances = parts.means - means[patch], np.empty((self._count, 2, 2))
        for i, j in ((0, 0), (0, 1), (1, 1)):
            spread = average(parts.covariances[:, i, j] + offsets[:, i] * offsets[:, j])
            covariances[:, i, j] = covariances[:, j, i] = spread + BLUR**2 * (i == j)
        solid = self.clearance.of(means) < BODY / 2  # a patch can bend round a table's leg
        means[solid] = self._hearts[solid]
        return Stack(weights / weights.sum(), means, covariances)
