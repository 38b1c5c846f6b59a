"""This module gets the robot away from where the map says that it cannot be, or may not."""

from __future__ import annotations

import math
from concurrent.futures import Future

import numpy as np

from pomdp_planners.errors import PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import Route, RoutePlanner
from pomdp_planners.robot.signals import Command, PoseBelief, Senses
from pomdp_planners.world.clearance import Clearance
from pomdp_planners.world.drivable import TRESPASS
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose, arc_lengths
from pomdp_planners.world.specks import without_specks

NEARBY = 0.2  # m from where it met a map, within which specks under the robot are SLAM's


class Departure:
    """A `Departure` wipes the specks under the robot off the planner's map, and leaves zones.

    No policy has states in a keep-out zone, so `navigator` leaves one by the shortest way.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._clearance = context, context.planner.clearance
        self._maps, self._robot = context.maps, context.maps.robot
        self._zoned = context.maps.space.clearance  # the planner's, unless it is leaving a zone
        self._use(self._zoned)  # the task before may have ended as it left one
        self.navigator: Navigator | None = None
        self._met_at: Pose | None = None
        self._wiped: Future[Clearance] | None = None
        self._way: Future[Floats] | None = None
        self._resting_until = -math.inf

    def step(self, now: float, belief: PoseBelief | None, senses: Senses | None) -> Command | None:
        """Return the velocity to send, or None if the task is free to go on."""
        if (maps := self._context.maps) is not self._maps:
            self._maps, self._zoned = maps, maps.space.clearance
            self._met_at = self._wiped = None
        if belief and self._is_wiping(belief.pose) and not self.navigator:
            return Command()
        if belief and self._way is None and maps.space.trespasses(*belief.pose[:2]):
            self._way = self._context.background.submit(maps.space.way_out, *belief.pose[:2])
            self._rest(now)
        if self._way is None or not self._way.done() or now < self._resting_until:
            return Command() if self._way or now < self._resting_until else None
        return self._leave(now, belief, senses, self._way.result())

    def _is_wiping(self, pose: Pose) -> bool:
        self._met_at, body, grid = self._met_at or pose, self._robot.body, self._zoned.grid
        near = math.dist(pose[:2], self._met_at[:2]) < NEARBY
        due = self._wiped is None and near and self._zoned.walls.at(*pose[:2]) < body.outer
        if due and (wiped := without_specks(grid, body, pose)) is not grid:
            self._wiped = self._context.background.submit(Clearance, wiped, keep_out=True)
        if self._wiped and self._wiped.done():
            self._zoned, self._wiped = self._wiped.result(), None
            self._use(self._zoned)
        return self._wiped is not None

    def _leave(
        self, now: float, belief: PoseBelief | None, senses: Senses | None, way: Floats
    ) -> Command:
        robot, zoned = self._robot, self._zoned
        enough = min(robot.body.outer + robot.safety_margin, zoned.at(*way[-1]) - TRESPASS)
        if belief and zoned.at(*belief.pose[:2]) >= enough:
            self._way = self.navigator = None
            self._use(zoned)
            self._rest(now)
            return Command()
        self._use(zoned.walls)
        self.navigator = self.navigator or self._context.navigator(_Way(way, robot.max_speed))
        self.navigator.senses = senses
        command = self.navigator.step(now, belief)
        if failure := self.navigator.outcome:
            raise PlannerError(f"leaving a keep-out zone: {failure.message}", failure.code)
        return command

    def _rest(self, now: float) -> None:
        """Wait out the braking, since a navigator begins from a standstill."""
        self._resting_until = now + self._robot.max_speed / self._robot.max_acceleration

    def _use(self, clearance: Clearance) -> None:
        if self._clearance.mapped is not clearance:
            self._clearance.use_map(clearance)


class _Way(RoutePlanner):
    """This route planner keeps to one way (n, 2)."""

    def __init__(self, points: Floats, speed: float) -> None:
        self._points, self._speed = points, speed

    @property
    def destination(self) -> Point:
        return self._points[-1, 0], self._points[-1, 1]

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        mean = position.means[0]
        first = min(np.hypot(*(self._points - mean).T).argmin() + 1, len(self._points) - 1)
        points = np.vstack([mean, self._points[first:]])
        return Route(points, [0] * len(points), True, arc_lengths(points)[-1] / self._speed)
