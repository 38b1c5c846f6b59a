"""This module cuts the floor into patches, each for one component of the belief over a target."""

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
MAX_PATCHES = 600  # roughly; a larger floor has larger patches
BODY = 0.12  # m: the least clearance of a person's centre
BLUR = 0.02  # m: keeps a covariance invertible


class Patches:
    """`Patches` are connected pieces of one room and one square, so no component spans a wall.

    `uniform` is the uniform belief, and `room` and `areas` are by patch.
    """

    def __init__(self, floor: ReachableFloor, lattice: Lattice, clearance: Clearance) -> None:
        self.floor, self.clearance = floor, clearance
        side = max(SIDE, lattice.step * (len(floor.points) / MAX_PATCHES) ** 0.5)
        keys = np.column_stack([floor.points // side, floor.room])
        links = floor.graph.tocoo()
        inner = (keys[links.row] == keys[links.col]).all(axis=1)
        joined = (links.data[inner], (links.row[inner], links.col[inner]))
        count, patch = connected_components(sparse.csr_matrix(joined, links.shape))
        of_state = np.full(len(lattice.points), -1, np.int32)
        of_state[lattice.state_at.at(floor.points, outside=0)] = patch
        self._raster = replace(lattice.state_at, cells=of_state[lattice.state_at.cells])
        order = np.argsort(-clearance.of(floor.points), kind="stable")
        clearest = order[np.unique(patch[order], return_index=True)[1]]
        self._clearest, self.room = floor.points[clearest], floor.room[clearest]
        weights = np.full(len(patch), 1 / len(patch))
        square = np.tile(lattice.step**2 / 12 * np.eye(2), (len(patch), 1, 1))
        self._count, self.areas = count, np.bincount(patch) * lattice.step**2
        self.uniform = self.merge(Stack(weights, floor.points, square), patch)

    def __len__(self) -> int:
        return self._count

    def at(self, points: Floats, otherwise: Ints) -> Ints:
        """Return the patch under each of the points (n, 2), or `otherwise` if there is none."""
        found = self._raster.at(points, outside=-1)
        return np.where(found < 0, otherwise, found)

    def merge(self, parts: Stack, patch: Ints) -> Stack:
        """Merge a row of Gaussians by patch, matching moments. Each patch needs some weight."""

        def average(values: Floats) -> Floats:
            return 1.0 * np.bincount(patch, shares * values, self._count)

        weights = np.bincount(patch, parts.weights, self._count)
        shares = parts.weights / weights[patch]
        means = np.column_stack([average(column) for column in parts.means.T])
        offsets, covariances = parts.means - means[patch], np.empty((self._count, 2, 2))
        for i, j in ((0, 0), (0, 1), (1, 1)):
            moment = average(parts.covariances[:, i, j] + offsets[:, i] * offsets[:, j])
            covariances[:, i, j] = covariances[:, j, i] = moment + BLUR**2 * (i == j)
        solid = self.clearance.of(means) < BODY / 2  # a patch can bend round a table's leg
        means[solid] = self._clearest[solid]
        return Stack(weights / weights.sum(), means, covariances)
