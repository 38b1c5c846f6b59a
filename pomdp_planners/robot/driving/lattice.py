"""This module makes the navigation POMDP's states: a coarse lattice that keeps narrow passages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.robot.driving.squares import FRAGMENT, components, find_squares
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import FloorPlan, Point
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.rays import cast_rays

STRIDE = 5  # cells of the drivable raster along a square: 0.25 m for the default robot
UNCHANGED = 0.9  # the share of a region's states that must stay, for it to keep its outline
NUDGE = 1e-7  # m: a ray from a cell's very corner would start in one cell or another by rounding


@dataclass(frozen=True, eq=False)
class Lattice:
    """A `Lattice` holds S states, and the moves that join them."""

    state_at: Raster  # the state nearest to each cell
    points: Floats  # (S, 2): where in the world a state is best driven through
    squares: Ints  # (S, 2): its square's column and row
    neighbours: Ints  # (S, 8): where each move leads, or -1
    seconds: Floats  # (S, 8): how long it takes
    gaps: Floats  # (S, 4): from the robot's rim to an obstacle, along the even moves
    region: Ints  # (S,): connected sets of states that follow the rooms

    @property
    def step(self) -> float:
        """Return the side of a square, in metres."""
        return STRIDE * self.state_at.resolution

    @property
    def centre(self) -> Point:
        """Return the centre of one of the squares."""
        cells = self.state_at.to_cells(self.points).astype(int) - STRIDE * self.squares
        # Most points are their square's centre, which tells where the squares begin.
        column, row = (np.bincount(axis + STRIDE).argmax() - STRIDE for axis in cells.T)
        x, y = self.state_at.centres(row, column).tolist()
        return x, y

    def belief(self, mean: Floats, covariance: Floats) -> Floats:
        """Return a Gaussian over the position as a distribution (S,) over the states."""
        ticks = np.linspace(-3, 3, 15)
        standard = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
        variances, axes = np.linalg.eigh(covariance)
        samples = mean + (standard * np.sqrt(np.maximum(variances, 0))) @ axes.T
        limits = np.array(self.state_at.cells.shape[::-1]) - 1
        columns, rows = np.clip(self.state_at.to_cells(samples), 0, limits).astype(int).T
        weights = np.exp(-0.5 * np.sum(standard**2, axis=1))
        belief = np.bincount(self.state_at.cells[rows, columns], weights, len(self.points))
        return belief / belief.sum()


def lattice_graph(neighbours: Ints, seconds: Floats) -> sparse.csr_array:
    """Return the moves (S, 8) as a sparse matrix of their times."""
    states, moves = np.nonzero(neighbours >= 0)
    ends = states.astype(np.int32), neighbours[states, moves].astype(np.int32)
    return sparse.csr_array((seconds[states, moves], ends), (len(neighbours),) * 2)


def build_lattice(space: DrivableSpace, plan: FloorPlan, earlier: Lattice | None = None) -> Lattice:
    """Build the lattice of a space, which must have a drivable cell.

    It keeps the squares of an `earlier` one, and those of its regions that have not changed.
    """
    raster, robot = space.raster, space.robot
    centre = earlier.centre if earlier else None
    state_at, points, neighbours, _, squares = find_squares(space, STRIDE, centre)
    seconds = np.empty(neighbours.shape)
    for move, others in enumerate(neighbours.T):
        offsets = np.where(others[:, None] < 0, 0, points[others] - points)
        gaps = [space.clearance.of(points + share * offsets) for share in np.linspace(0, 1, 5)]
        lengths = np.maximum(np.hypot(*offsets.T), 2 * raster.resolution)
        seconds[:, move] = lengths / robot.speed_at(np.min(gaps, axis=0))
    angles = raster.origin.yaw + np.arange(4) * np.pi / 2
    reach = robot.radius + 2 * STRIDE * raster.resolution
    nudge = NUDGE * np.array([np.cos(angles[:2]).sum(), np.sin(angles[:2]).sum()])
    ranges = np.minimum(cast_rays(space.grid, points + nudge, angles, reach), reach)
    pieces = plan.labels.at(points, outside=-1)
    if earlier:
        kept = _kept_regions(earlier, points)
        pieces = np.where(kept < 0, pieces, pieces.max() + 1 + kept)
    region = _regions(neighbours, pieces)
    return Lattice(state_at, points, squares, neighbours, seconds, ranges - robot.radius, region)


def _kept_regions(earlier: Lattice, points: Floats) -> Ints:
    """Return each point's earlier region, or -1 unless nearly all of that is as it was."""
    states = earlier.state_at.at(points, outside=0)
    regions, gaps = earlier.region[states], np.hypot(*(earlier.points[states] - points).T)
    sizes = np.bincount(earlier.region)
    same = np.bincount(regions, gaps < 1e-4, len(sizes))
    within = gaps < earlier.step
    present = np.bincount(regions, within, len(sizes))
    kept = same >= UNCHANGED * np.maximum(sizes, present)
    return np.where(within & kept[regions], regions, -1)


def _regions(neighbours: Ints, room: Ints) -> Ints:
    """Number the regions. A few states that a room's edge has cut off join a neighbour."""
    region = components(neighbours, room)
    for number in np.flatnonzero(np.bincount(region) < FRAGMENT):
        around = neighbours[region == number]
        others = region[around[(around >= 0) & (region[around] != number)]]
        if len(others) and len(around) < FRAGMENT:
            region[region == number] = np.bincount(others).argmax()
    return np.unique(region, return_inverse=True)[1]
