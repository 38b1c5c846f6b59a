"""This module makes a world that differs from its map: other furniture, shut doors and a warp.

The true world is the changed map, displaced by a smooth field. Goals and true poses are compared in
the world's frame as they are, so a tracker that fits the map perfectly is off by the displacement.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull
from skimage.draw import polygon

from pomdp_planners.numerics.arrays import Floats, Ints, Mask
from pomdp_planners.options import Options, option
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.sim.bodies import overlaps
from pomdp_planners.sim.warp import Warp
from pomdp_planners.sim.ways import Ways
from pomdp_planners.world.drivable import EIGHT_CONNECTED
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import FREE, OCCUPIED, OccupancyGrid

CELL, MOST_CELLS = 0.025, 16e6  # the true grid's cells are this fine, m, if no more are needed
SPARE = 0.05  # m beyond the robot's clearance that a way keeps on each side
ELBOW_ROOM = 0.3  # m that stay free round the robot, at the start and at the goal
FURNITURE = (0.2, 1.6)  # m: the sizes of a free-standing obstacle that can be moved
NEAR_TRIP = 3.0  # m
POCKET = 0.5  # m^2 of floor that a change may cut off, in a task with no goal
TRIES = 20
SQUARE = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / 2


@dataclass(frozen=True, kw_only=True)
class ChangeOptions(Options):
    """These say how the world differs from its map, if `sim.changed` is set."""

    warp: float = option(0.05, "Twice the deviation of the displacement along each axis, m", 0, 0.5)
    moved: int = option(3, "Free-standing pieces of furniture that are moved, at most", 0, 1000)
    added: int = option(6, "Boxes and chairs that are added, half on the trip, at most", 0, 1000)
    shut: int = option(2, "Doors that are shut, at most", 0, 1000)
    keep_reachable: bool = option(True, "No change may cut the goal off", 0, 1)


class Change(NamedTuple):
    """A change is a thing that is "moved", "added" or "shut", or the place "vacated" by one."""

    kind: str
    outlines: list[Floats]  # convex polygons (n, 2), before the warp


def change_world(
    maps: MapSolver,
    options: ChangeOptions,
    start: Pose,
    way: Floats | None,
    rng: np.random.Generator,
) -> tuple[OccupancyGrid, list[Change], Warp]:
    """Return the true world, its changes and its warp. `way` (n, 2) is the trip on the map."""
    mover = _Mover(maps, start, way, options.keep_reachable, rng)
    mover.shut_doors(options.shut)
    mover.move_furniture(options.moved)
    for number in range(options.added):
        mover.add_furniture(on_trip=number % 2 == 0)
    changed, body = mover.grid(), maps.robot.body
    margin = 0.0 if overlaps(maps.grid, body, start, SPARE - 0.01) else 0.02
    for _ in range(TRIES):
        warp = Warp(changed, options.warp, rng)
        if not overlaps(world := warp.apply(), body, start, margin):
            break
    return world, mover.changes, warp


class _Mover:
    """This makes changes one at a time, and refuses each that would leave the robot no way."""

    def __init__(
        self,
        maps: MapSolver,
        start: Pose,
        way: Floats | None,
        keep_reachable: bool,
        rng: np.random.Generator,
    ) -> None:
        self._maps, self._space, self._rng, self._checked = maps, maps.space, rng, keep_reachable
        self._way, self._cells = way, maps.grid.cells.copy()
        space, raster = maps.space, maps.space.raster
        self._ends = np.array([start[:2]] if way is None else [start[:2], way[-1]])
        self._open = space.distance >= space.robot.clearance + SPARE
        if way is not None:  # the map's own narrows stay as they are
            columns, rows = raster.to_cells(way).astype(int).T
            self._open[rows, columns] = True
        self._open |= space.mask & (not self._open.any())
        ways = self._ways()
        self._end_cells = [
            ways.nearest(end) for end in (self._ends if way is None else way[[0, -1]])
        ]
        self._floor = raster.centres(*np.nonzero(self._around_start(self._open)))
        self.changes: list[Change] = []

    def shut_doors(self, count: int) -> None:
        """Shut the doors on the trip first, where another way is left, and then those near it."""
        frames = self._maps.door_frames if count else np.zeros((0, 2, 2))
        frames = frames[(self._space.clearance.of(frames) < 0.1).all(axis=1)]
        for ends in frames[self._by_nearness(frames.mean(axis=1))][: count + TRIES]:
            x, y = ends[1] - ends[0]
            leaf = _pose(ends.mean(axis=0), math.atan2(y, x))
            outline = leaf.apply(SQUARE * (math.hypot(x, y) + 0.25, 0.06))
            if count and self._try(Change("shut", [outline])):
                count -= 1
        if self._way is not None and self.changes:
            other = self._ways().between(self._way[0], self._way[-1])
            self._way = self._way if other is None else other

    def move_furniture(self, count: int) -> None:
        """Shift and turn the small free-standing obstacles that are nearest to the trip."""
        grid = self._maps.grid
        labels = ndimage.label(np.pad(~grid.free, 1, constant_values=True), EIGHT_CONNECTED)[0]
        pieces: list[Ints] = []
        for number, box in enumerate(ndimage.find_objects(labels) if count else [], 1):
            size = max(side.stop - side.start for side in box) * grid.resolution
            if number > 1 and FURNITURE[0] <= size <= FURNITURE[1]:  # the first is the outside
                pieces.append(np.argwhere(labels[box] == number) + [side.start - 1 for side in box])
        centres = np.reshape([grid.centres(*cells.mean(axis=0)) for cells in pieces], (-1, 2))
        for index in self._by_nearness(centres)[: count + TRIES]:
            if count and self._move(pieces[index], centres[index]):
                count -= 1

    def add_furniture(self, *, on_trip: bool) -> None:
        """Add a box or a chair, on the trip or near it. Of a chair the laser sees four legs."""
        rng = self._rng
        for _ in range(TRIES):
            if self._way is None:
                place = rng.choice(self._floor)
            else:
                place = rng.choice(self._way) + rng.normal(0, 0.15 if on_trip else NEAR_TRIP / 2, 2)
            pose = _pose(place, rng.uniform(0, math.pi))
            if rng.random() < 0.5:
                outlines = [whole := SQUARE * rng.uniform(0.25, 0.6, 2)]
            else:
                whole = SQUARE * rng.uniform(0.36, 0.44)
                leg = max(0.045, 1.5 * self._maps.grid.resolution / self._parts)
                outlines = [corner + SQUARE * leg for corner in whole]
            added = Change("added", [pose.apply(outline) for outline in outlines])
            if self._has_room(whole, pose) and self._try(added):
                return

    def grid(self) -> OccupancyGrid:
        """Return the changed map, on finer cells."""
        grid, parts = self._maps.grid, self._parts
        cells = self._cells.repeat(parts, axis=0).repeat(parts, axis=1)
        for kind, outlines in self.changes:
            for outline in outlines if kind != "vacated" else ():
                columns, rows = (grid.to_cells(outline) * parts - 0.5).T
                cells[polygon(rows, columns, cells.shape)] = OCCUPIED
        return OccupancyGrid(cells, grid.resolution / parts, grid.origin)

    @property
    def _parts(self) -> int:
        grid = self._maps.grid
        return max(
            1, min(round(grid.resolution / CELL), int((MOST_CELLS / grid.cells.size) ** 0.5))
        )

    def _move(self, cells: Ints, centre: Floats) -> bool:
        corners = self._maps.grid.centres(*(cells[:, None] + SQUARE).reshape(-1, 2).T)
        outline, rng = corners[ConvexHull(corners).vertices], self._rng
        self._cells[tuple(cells.T)] = FREE
        for _ in range(TRIES):
            shift = Pose(yaw=rng.uniform(0, math.tau)).apply((rng.uniform(0.3, 1.0), 0))
            pose, shape = _pose(centre + shift, rng.normal(0, 0.4)), outline - centre
            if self._has_room(shape, pose) and self._try(Change("moved", [pose.apply(shape)])):
                self.changes.append(Change("vacated", [outline]))
                return True
        self._cells[tuple(cells.T)] = self._maps.grid.cells[tuple(cells.T)]
        return False

    def _has_room(self, shape: Floats, pose: Pose) -> bool:
        placed = Footprint(pose.apply(shape))
        others = [each for kind, lines in self.changes if kind != "vacated" for each in lines]
        for other in others:
            if min(placed.gaps(other).min(), Footprint(other).gaps(placed.corners).min()) < 0.1:
                return False
        return not overlaps(replace(self._maps.grid, cells=self._cells), Footprint(shape), pose)

    def _try(self, change: Change) -> bool:
        """Make a change, unless it crowds the start or the goal, or leaves no way between them."""
        robot, raster, left = self._space.robot, self._space.raster, self._open.copy()
        reach = robot.clearance + SPARE
        for outline in change.outlines:
            shape, cells = Footprint(outline), raster.to_cells(outline)[:, ::-1]
            if shape.gaps(self._ends).min() < robot.body.outer + ELBOW_ROOM:
                return False
            top, side = (cells.min(axis=0) - reach / raster.resolution).clip(0).astype(int)
            bottom, end = (cells.max(axis=0) + reach / raster.resolution + 1).clip(0).astype(int)
            window = left[top:bottom, side:end]
            rows, columns = np.indices(window.shape)
            window &= shape.gaps(raster.centres(rows + top, columns + side)) >= reach
        if self._checked:
            joined = self._around_start(left)
            if self._way is None:
                cut_off = self._around_start(self._open) & left & ~joined
                if cut_off.sum() * raster.resolution**2 > POCKET:
                    return False
            elif not joined[self._end_cells[-1]]:
                return False
        self._open = left
        self.changes.append(change)
        return True

    def _around_start(self, mask: Mask) -> Mask:
        labels = ndimage.label(mask, EIGHT_CONNECTED)[0]
        return mask & (labels == labels[self._end_cells[0]])

    def _ways(self) -> Ways:
        return Ways(self._space.raster, np.where(self._open, 1.0, np.inf))

    def _by_nearness(self, places: Floats) -> Ints:
        """Order places (n, 2): those on the trip, those near it, the rest; each kind at random."""
        if self._way is None:
            return self._rng.permutation(len(places))
        distances = np.linalg.norm(places[:, None] - self._way[::2], axis=2).min(axis=1)
        return np.argsort(np.digitize(distances, [0.6, NEAR_TRIP]) + self._rng.random(len(places)))


def _pose(place: Floats, yaw: float) -> Pose:
    return Pose(float(place[0]), float(place[1]), yaw)
