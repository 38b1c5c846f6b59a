"""This module injects faults into a drive: it carries the robot off, or drops boxes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.sim.base import Base
from pomdp_planners.sim.bodies import gaps_to_people, overlaps
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.grid import OCCUPIED, OccupancyGrid

BOX = 0.4  # m along a side
TRIES = 100
AHEAD = (0.8, 1.6)  # m along the robot's own path at which a box lands


def with_box(grid: OccupancyGrid, x: float, y: float, side: float = BOX) -> OccupancyGrid:
    """Return the map with a square obstacle added."""
    cells, centre = grid.cells.copy(), grid.to_cells((x, y))
    low, high = (
        np.rint(centre + half / grid.resolution).clip(0).astype(int)
        for half in (-side / 2, side / 2)
    )
    cells[low[1] : high[1], low[0] : high[0]] = OCCUPIED
    return replace(grid, cells=cells)


class FaultInjector:
    """This carries the robot to another room after 1 m, and drops a box on its path every 2 m.

    No box cuts the robot off from the goal. `carried_to` is where it was put down.
    """

    def __init__(
        self,
        maps: MapSolver,
        base: Base,
        goal: Point,
        rng: np.random.Generator,
        *,
        carry: bool,
        boxes: int,
    ) -> None:
        self._maps, self._base, self._goal, self._rng = maps, base, goal, rng
        self._carry, self._boxes = carry, boxes
        self._driven, self._due, self._last = 0.0, 0.3, base.pose
        self.carried_to: Pose | None = None
        self.dropped = 0

    def step(self, navigator: Navigator) -> None:
        """Inject whatever fault is due. Call it before each step of the base."""
        pose = self._base.pose
        self._driven, self._last = self._driven + math.dist(pose[:2], self._last[:2]), pose
        if self._carry and (self._driven > 1 or math.dist(pose[:2], self._goal) < 0.5):
            self._carry = False
            self._last = self.carried_to = self._elsewhere(pose)
            self._base.carry(self._last)
        elif self.dropped < self._boxes and self._driven > self._due:
            dropped = self._drop(navigator)
            self.dropped, self._due = self.dropped + dropped, self._driven + (2 if dropped else 0.5)

    def _elsewhere(self, pose: Pose) -> Pose:
        floor = self._maps.floor_around(pose[:2])
        others = floor.points[floor.room != floor.room_at(*pose[:2])]
        base, body = self._base, self._base.robot.body
        people = np.reshape([person.position for person in base.people if person.present], (-1, 2))
        for _ in range(TRIES):  # the world may hold what the map does not
            x, y = self._rng.choice(others if len(others) else floor.points).tolist()
            there = Pose(x, y, self._rng.uniform(-math.pi, math.pi))
            crowded = (gaps_to_people(body, there, people) < AHEAD[0]).any()
            if not crowded and not overlaps(base.world, body, there):
                return there
        return pose

    def _drop(self, navigator: Navigator) -> bool:
        base, path = self._base, navigator.path_ahead
        beyond = path[arc_lengths(path) > self._rng.uniform(*AHEAD)] if len(path) else path
        if not len(beyond) or math.dist(beyond[0, :2], base.pose[:2]) < 0.9 * AHEAD[0]:
            return False
        x, y, _ = beyond[0]
        world = with_box(base.world, x, y)
        # Wider by what the robot cannot know of the box's outline.
        wary = DrivableSpace(Clearance(with_box(world, x, y, BOX + 0.1)), self._maps.robot)
        try:
            wary.goal_point(*self._goal, base.pose[:2])
        except InputError:
            return False
        base.world = world
        return True
