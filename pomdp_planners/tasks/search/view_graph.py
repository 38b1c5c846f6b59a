"""This module is the model of a search by views: the robot's poses, its moves and what it sees.

A node is a point of the floor with one of eight headings, numbered `point * 8 + heading`. The
person is in a cell, which is a few points.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pomdp_planners.motion.corridor import TURNING_RESERVE
from pomdp_planners.motion.profile import SPINNING
from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.robot.people.reachable_floor import with_short_indices
from pomdp_planners.tasks.search.visibility import SEEN, Visibility
from pomdp_planners.world.detector import in_sight
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.geometry import wrap

HEADINGS = 8
TURN = math.tau / HEADINGS
CELL, CELLS_IN_RANGE = 0.5, 8  # m; or larger, for a detector that sees further than so many
UNDERFOOT = 0.3  # m within which a cell's bearing means nothing
LOOK = 0.5  # s for which a node's view is had, in passing
SHUNTING = 2.2  # how many times longer a car takes to turn where it stands than on an arc
STOPPING = 0.15  # s that each part of a turn on the spot loses


class Sight(NamedTuple):
    """`Sight` gives each node a span of entries: a cell, and the chance of a detection there."""

    spans: Ints  # (N, 2)
    cells: Ints
    chances: Floats


@dataclass(frozen=True, eq=False)
class ViewGraph:
    """A `ViewGraph` has the seconds of the `moves` between nodes. Some nodes are `views`."""

    points: Floats
    yaw: float  # of heading 0
    moves: sparse.csr_array
    cell: Ints  # of each point
    sight: Sight
    views: Ints

    def nodes_at(self, poses: Floats) -> Ints:
        """Return the node that is nearest to each pose (k, 3)."""
        nearest = np.abs(self.points @ (1, 1j) - (poses[:, :2] @ (1, 1j))[:, None]).argmin(axis=1)
        return nearest * HEADINGS + np.round((poses[:, 2] - self.yaw) / TURN).astype(int) % HEADINGS

    def poses(self, nodes: Ints) -> Floats:
        """Return the poses (k, 3) of some nodes."""
        return np.column_stack([self.points[nodes // HEADINGS], self.yaw + nodes % HEADINGS * TURN])

    def shown(self, node: int) -> tuple[Ints, Floats]:
        """Return the cells that a node shows, and the chance of a detection in each."""
        span = slice(*self.sight.spans[node])
        return self.sight.cells[span], self.sight.chances[span]

    def avoiding(self, blocked: Mask, seconds: float) -> sparse.csr_array:
        """Return the moves, with more seconds for each that enters some points from outside."""
        moves, sources = self.moves.copy(), np.diff(self.moves.indptr)
        inside = blocked.repeat(HEADINGS)
        moves.data += seconds * (inside[moves.indices] & ~inside.repeat(sources))
        return moves


def view_graph(visibility: Visibility, space: DrivableSpace) -> ViewGraph:
    """Return the model for a detector on a floor. Each viewpoint has a view at every heading."""
    floor, yaw = visibility.floor, space.grid.origin.yaw
    side = max(CELL, visibility.detector.range / CELLS_IN_RANGE)
    squares = np.column_stack([floor.points // side, floor.piece])
    cell = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    sums = np.column_stack([np.bincount(cell, axis) for axis in floor.points.T])
    offsets = floor.points - (sums / np.bincount(cell)[:, None])[cell]
    order = np.lexsort((np.hypot(*offsets.T), cell))
    centres = floor.points[order[np.unique(cell[order], return_index=True)[1]]]
    views = (visibility.viewpoints[:, None] * HEADINGS + np.arange(HEADINGS)).ravel()
    moves, sight = _moves(visibility, space), _sight(visibility, space, centres)
    return ViewGraph(floor.points, yaw, moves, cell, sight, views)


def _moves(visibility: Visibility, space: DrivableSpace) -> sparse.csr_array:
    """A move leads forwards to the next point and turns by an eighth at most, or only turns."""
    points, robot, links = visibility.floor.points, space.robot, visibility.floor.graph.tocoo()
    angles = np.arctan2(*(points[links.col] - points[links.row]).T[::-1]) - space.grid.origin.yaw
    heading = np.round(angles / TURN).astype(int) % HEADINGS
    speeds = robot.speed_at(space.clearance.of(points))
    arc = (
        np.maximum(TURNING_RESERVE * robot.turning_radius / speeds, 1 / robot.max_turn_rate) * TURN
    )
    spin = SHUNTING * arc
    if robot.differential:
        spin = np.full(len(points), STOPPING + TURN / (SPINNING * robot.max_turn_rate))
    nodes, entries = np.arange(len(points) * HEADINGS), []
    for turn in (-1, 0, 1):
        seconds = np.maximum(links.data, abs(turn) * arc[links.col])
        starts = links.row * HEADINGS + (heading - turn) % HEADINGS
        entries.append((seconds, starts, links.col * HEADINGS + heading))
        if turn:
            turned = nodes - nodes % HEADINGS + (nodes + turn) % HEADINGS
            entries.append((spin.repeat(HEADINGS), nodes, turned))
    seconds, starts, ends = map(np.concatenate, zip(*entries, strict=True))
    return with_short_indices(sparse.csr_array((seconds, (starts, ends)), (len(nodes),) * 2))


def _sight(visibility: Visibility, space: DrivableSpace, centres: Floats) -> Sight:
    """A point lists its cells twice round, by bearing, so that each heading's are one span."""
    detector, points, tree = visibility.detector, visibility.floor.points, KDTree(centres)
    reach, angle = SEEN * detector.range, math.radians(detector.field_of_view)
    rights = np.array([wrap(space.grid.origin.yaw + n * TURN - angle / 2) for n in range(HEADINGS)])
    edges = np.column_stack([rights, rights + angle])
    spans, cells, chances, count = [], [], [], 0
    for point in points:
        near = np.array(tree.query_ball_point(point, reach), np.int32)
        near = near[in_sight(space.grid, tuple(point), centres[near], reach)]
        offsets = (centres[near] - point) @ (1, 1j)
        order = np.argsort(np.angle(offsets))
        order = order[np.abs(offsets[order]) > UNDERFOOT]
        bearings = np.angle(offsets[order])
        spans.append(count + np.append(bearings, bearings + math.tau).searchsorted(edges))
        cells += [near[order]] * 2
        chances += [detector.chances(LOOK, np.abs(offsets[order])).astype(np.float32)] * 2
        count += 2 * len(order)
    unsigned = (np.concatenate(each).astype(np.uint32) for each in (spans, cells))  # for speed
    return Sight(next(unsigned), next(unsigned), np.concatenate(chances))
