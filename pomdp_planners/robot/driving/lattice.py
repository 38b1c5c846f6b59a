"""This module makes the navigation POMDP's states: a coarse lattice that keeps narrow passages.

A state is a connected piece of drivable space within one lattice square. A passage narrower than a
square therefore still has states, and the two sides of a thin wall never share one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import FloorPlan, Point
from pomdp_planners.world.grid import Raster
from pomdp_planners.world.rays import cast_rays
from pomdp_planners.world.regions import connected, contacts, flood

# The actions, as (columns, rows) of the map's image, anticlockwise from its x axis.
MOVES = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])
STRIDE = 5  # cells of the drivable raster along a square: 0.25 m for the default robot
FRAGMENT = 8  # a part of a room with fewer states joins its neighbour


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


class Squares(NamedTuple):
    """`Squares` are states as in a `Lattice`, with their rows and columns (S, 2) in the raster."""

    state_at: Raster
    points: Floats
    neighbours: Ints
    cells: Ints


def find_squares(space: DrivableSpace, stride: int, centre: Point | None = None) -> Squares:
    """Cut the space into squares of `stride` cells a side, one of which is around `centre`."""
    raster = space.raster
    rows, columns = np.indices(space.mask.shape, np.int32)
    if centre:
        shifts = (stride // 2 - raster.to_cells(centre).astype(np.int32)) % stride
        columns, rows = columns + shifts[0], rows + shifts[1]
    square = rows // stride * space.mask.shape[1] + columns // stride + 1
    off_centre = np.hypot(rows % stride - stride // 2, columns % stride - stride // 2)
    merit = np.minimum(space.distance, space.robot.comfort) - 0.3 * raster.resolution * off_centre
    places = np.stack([columns, rows], axis=-1) // stride

    pieces = connected(square * space.mask)
    cells, neighbours = _join(pieces, merit, places)
    if (slivers := _slivers(neighbours, space.parts[cells[:, 0], cells[:, 1]])).any():
        pieces = connected(pieces * np.append(False, ~slivers)[pieces])
        cells, neighbours = _join(pieces, merit, places)

    # Follow free space first, so that no cell is given the state behind a wall.
    owner = flood(pieces, raster.cells > 0)
    nearest = ndimage.distance_transform_edt(
        owner == 0, return_distances=False, return_indices=True
    )
    state_at = Raster(owner[tuple(nearest)].astype(np.int32) - 1, raster.resolution, raster.origin)
    return Squares(state_at, raster.centres(*cells.T), neighbours, cells)


def build_lattice(space: DrivableSpace, plan: FloorPlan) -> Lattice:
    """Build the lattice of a space, which must have a drivable cell."""
    raster, robot = space.raster, space.robot
    state_at, points, neighbours, cells = find_squares(space, STRIDE)
    ends = np.where(neighbours[..., None] < 0, points[:, None], points[neighbours])
    along = np.linspace(0, 1, 5)[:, None, None, None]
    narrowest = space.clearance.of(points[:, None] * (1 - along) + ends * along).min(axis=0)
    lengths = np.maximum(np.linalg.norm(ends - points[:, None], axis=2), 2 * raster.resolution)
    angles = raster.origin.yaw + np.arange(4) * np.pi / 2
    reach = robot.radius + 2 * STRIDE * raster.resolution
    return Lattice(
        state_at=state_at,
        points=points,
        squares=cells[:, ::-1] // STRIDE,
        neighbours=neighbours,
        seconds=lengths / robot.speed_at(narrowest),
        gaps=np.minimum(cast_rays(space.grid, points, angles, reach), reach) - robot.radius,
        region=_regions(neighbours, plan.labels.cells[cells[:, 0], cells[:, 1]]),
    )


def components(neighbours: Ints, label: Ints) -> Ints:
    """Number the sets of states that are joined without a change of label."""
    states, moves = np.nonzero((neighbours >= 0) & (label[neighbours] == label[:, None]))
    edges = (np.ones(len(states)), (states, neighbours[states, moves]))
    return connected_components(sparse.csr_matrix(edges, (len(label), len(label))))[1]


def _join(pieces: Ints, merit: Floats, places: Ints) -> tuple[Ints, Ints]:
    """Return each piece's best cell (S, 2), as row and column, and its neighbours (S, 8)."""
    inside = np.flatnonzero(pieces)
    inside = inside[np.lexsort((-merit.flat[inside], pieces.flat[inside]))]
    best = inside[np.unique(pieces.flat[inside], return_index=True)[1]]
    cells = np.column_stack(np.unravel_index(best, pieces.shape))
    pairs = np.unique(np.sort([pieces.flat[side] - 1 for side in contacts(pieces)], axis=0), axis=1)
    pairs = pairs[:, np.argsort(-merit.flat[best][pairs].min(axis=0), kind="stable")]
    squares = places[cells[:, 0], cells[:, 1]]
    offsets = squares[pairs[1]] - squares[pairs[0]]
    moves = (offsets[:, None] == MOVES).all(axis=2).argmax(axis=1)
    neighbours = np.full((len(cells), len(MOVES)), -1, np.int32)
    # Where a square holds two pieces, the clearer gets the move, so that every move has an inverse.
    for a, b, move in zip(*pairs.tolist(), moves.tolist(), strict=True):
        if neighbours[a, move] < 0 and neighbours[b, move - 4] < 0:
            neighbours[a, move], neighbours[b, move - 4] = b, a
    return cells, neighbours


def _slivers(neighbours: Ints, part: Ints) -> Mask:
    """Return the few states that lost their only move to a piece with more clearance."""
    component = components(neighbours, part)
    sizes = np.bincount(component)[component]
    return (sizes < FRAGMENT) & (sizes < np.bincount(part)[part] / 2)


def _regions(neighbours: Ints, room: Ints) -> Ints:
    """Number the regions. A few states that a room's edge has cut off join a neighbour."""
    region = components(neighbours, room)
    for number in np.flatnonzero(np.bincount(region) < FRAGMENT):
        around = neighbours[region == number]
        others = region[around[(around >= 0) & (region[around] != number)]]
        if len(others) and len(around) < FRAGMENT:
            region[region == number] = np.bincount(others).argmax()
    return np.unique(region, return_inverse=True)[1]
