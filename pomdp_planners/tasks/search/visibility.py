"""This module finds viewpoints, what each one shows, and which to drive to next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.robot.people.reachable_floor import ReachableFloor
from pomdp_planners.world.detector import DetectorSpec, in_sight
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import OccupancyGrid

SPACING = 0.5  # m, between viewpoints
# Parts of the detector's range: what a viewpoint is expected to show, and what counts as seen. The
# robot stops near its viewpoint, not on it, and a person stands near a point.
REACH, SEEN = 0.8, 0.9
STOP_SECONDS = 3.0  # what a stop at a viewpoint costs
APPROACH = 3  # the points before a viewpoint that tell the heading on arrival


@dataclass(frozen=True, eq=False)
class Visibility:
    """`Visibility` has points as `viewpoints` (v,), and `sight` (v, n) marks what each shows."""

    floor: ReachableFloor
    detector: DetectorSpec
    viewpoints: Ints
    sight: sparse.csr_array

    def best_view(
        self, weights: Floats, paths: tuple[Floats, Ints], allowed: Mask | bool = True
    ) -> int | None:
        """Return the viewpoint that shows most of `weights` (n,) a second, travel included."""
        seconds, before = paths
        gains = self.sight @ weights * allowed
        if self.detector.field_of_view < 360:
            useful = np.flatnonzero(gains)
            gains[useful] = 0.1 * gains[useful] + self._ahead(useful, weights, before)
        rates = gains / (seconds[self.viewpoints] + STOP_SECONDS)
        return int(rates.argmax()) if rates.max() > 0 else None

    def chances(self, grid: OccupancyGrid, pose: Pose, seconds: float) -> Floats:
        """Return the chance (n,) that a look from a pose detects a person at each point."""
        distances = np.hypot(*(self.floor.points - pose[:2]).T)
        near = distances <= SEEN * self.detector.range
        near[near] = self.detector.sees(grid, pose, self.floor.points[near])
        return self.detector.chances(seconds, distances) * near

    def shown(self, view: int) -> Ints:
        """Return the indices of the points that a viewpoint shows."""
        return self.sight.indices[self.sight.indptr[view] : self.sight.indptr[view + 1]]

    def nearest_views(self) -> Ints:
        """Return each point's nearest viewpoint (n,), by the way there."""
        graph = self.floor.graph
        found = dijkstra(graph, indices=self.viewpoints, min_only=True, return_predecessors=True)
        return np.searchsorted(self.viewpoints, found[2])

    def _ahead(self, views: Ints, weights: Floats, before: Ints) -> Floats:
        """Return the weight that each viewpoint has in the field of view of an arriving robot."""
        points, earlier = self.floor.points, self.viewpoints[views]
        here = points[earlier]
        for _ in range(APPROACH):
            earlier = np.where(before[earlier] < 0, earlier, before[earlier])
        pairs = self.sight[views].tocoo()
        heading, offsets = here - points[earlier], points[pairs.col] - here[pairs.row]
        bearings = np.arctan2(*offsets.T[::-1]) - np.arctan2(*heading.T[::-1])[pairs.row]
        return 1.0 * np.bincount(
            pairs.row, weights[pairs.col] * self.detector.faces(bearings), len(views)
        )


def find_visibility(
    space: DrivableSpace, floor: ReachableFloor, detector: DetectorSpec
) -> Visibility:
    """Take each square's clearest point if it has room, then more until all points are shown."""
    points, clearance = floor.points, space.clearance.of(floor.points)
    order = np.argsort(-clearance, kind="stable")
    clearest = order[np.unique(points[order] // SPACING, axis=0, return_index=True)[1]]
    rows, shown = {}, np.zeros(len(points), bool)

    def add(point: int) -> None:
        seen = in_sight(space.grid, tuple(points[point]), points, REACH * detector.range)
        rows[point], shown[seen] = np.flatnonzero(seen), True

    for point in clearest[clearance[clearest] >= space.robot.comfort].tolist():
        add(point)
    for point in order.tolist():
        if not shown[point]:
            add(point)
    viewpoints = np.array(sorted(rows))
    columns = [rows[point] for point in viewpoints]
    starts = np.cumsum([0, *map(len, columns)])
    arrays = (np.ones(starts[-1], np.float32), np.concatenate(columns), starts)
    sight = sparse.csr_array(arrays, (len(rows), len(points)))
    return Visibility(floor, detector, viewpoints, sight)
