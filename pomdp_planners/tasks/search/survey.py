"""Places to look from, what each one shows, and which to drive to next."""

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
# robot stops near its viewpoint, not on it, and a person stands near a spot.
REACH, SEEN = 0.8, 0.9
STOP_SECONDS = 3.0  # what a stop at a viewpoint costs
APPROACH = 3  # the spots before a viewpoint that tell the heading on arrival


@dataclass(frozen=True, eq=False)
class Survey:
    """`viewpoints` (v,) are spots, and row k of `sight` (v, n) marks what the k-th shows."""

    floor: ReachableFloor
    detector: DetectorSpec
    viewpoints: Ints
    sight: sparse.csr_array

    def best_view(
        self, weights: Floats, ways: tuple[Floats, Ints], allowed: Mask | bool = True
    ) -> int | None:
        """Return the viewpoint that shows most of `weights` (n,) a second, travel included."""
        seconds, before = ways
        gains = self.sight @ weights * allowed
        if self.detector.field_of_view < 360:
            useful = np.flatnonzero(gains)
            gains[useful] = 0.1 * gains[useful] + self._ahead(useful, weights, before)
        rates = gains / (seconds[self.viewpoints] + STOP_SECONDS)
        return int(rates.argmax()) if rates.max() > 0 else None

    def in_view(self, grid: OccupancyGrid, pose: Pose) -> Mask:
        near = np.hypot(*(self.floor.points - pose[:2]).T) <= SEEN * self.detector.range
        near[near] = self.detector.sees(grid, pose, self.floor.points[near])
        return near

    def shown(self, view: int) -> Ints:
        return self.sight.indices[self.sight.indptr[view] : self.sight.indptr[view + 1]]

    def nearest_views(self) -> Ints:
        """(n,): each spot's nearest viewpoint by the way there."""
        graph = self.floor.graph
        found = dijkstra(graph, indices=self.viewpoints, min_only=True, return_predecessors=True)
        return np.searchsorted(self.viewpoints, found[2])

    def _ahead(self, views: Ints, weights: Floats, before: Ints) -> Floats:
        """The weight that each of these has in the field of view, for a robot that drives up."""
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


def make_survey(space: DrivableSpace, floor: ReachableFloor, detector: DetectorSpec) -> Survey:
    """The roomiest spot of each small square if it is roomy, and more until all spots are shown."""
    points, clearance = floor.points, space.clearance.of(floor.points)
    order = np.argsort(-clearance, kind="stable")
    roomiest = order[np.unique(points[order] // SPACING, axis=0, return_index=True)[1]]
    rows, shown = {}, np.zeros(len(points), bool)

    def add(spot: int) -> None:
        seen = in_sight(space.grid, tuple(points[spot]), points, REACH * detector.range)
        rows[spot], shown[seen] = np.flatnonzero(seen), True

    for spot in roomiest[clearance[roomiest] >= space.robot.comfort].tolist():
        add(spot)
    for spot in order.tolist():
        if not shown[spot]:
            add(spot)
    viewpoints = np.array(sorted(rows))
    columns = [rows[spot] for spot in viewpoints]
    starts = np.cumsum([0, *map(len, columns)])
    arrays = (np.ones(starts[-1], np.float32), np.concatenate(columns), starts)
    return Survey(floor, detector, viewpoints, sparse.csr_array(arrays, (len(rows), len(points))))
