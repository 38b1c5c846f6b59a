"""This module runs a mission as a control loop: POMDP+Online (Grady et al. 2015, Algorithm 1)."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.context import Context
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import Route, RoutePlanner, ShortestRoutePlanner
from pomdp_planners.robot.renewal import goal_on
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.tasks.base import TaskController
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.scenario import RANGES
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.shortest import ShortestPaths

REACHED = 0.15  # m from a waypoint at which the ranges are read, and the next one is chosen
STALE = 1.0  # s


class Ranges:
    """This keeps the newest reading of each of `RANGES`, as its stamp and its metres."""

    def __init__(self) -> None:
        self.newest = dict.fromkeys(RANGES, (-math.inf, 0.0))

    def add(self, name: str, stamp: float, metres: float) -> None:
        """Take in a reading, unless it is no number."""
        if math.isfinite(metres):
            self.newest[name] = stamp, metres


class MissionController(TaskController, RoutePlanner):
    """This controller drives a course's waypoints, and is its own navigator's route planner."""

    def __init__(self, context: Context, course: Course, ranges: Ranges) -> None:
        super().__init__(context)
        self.course, self._ranges = course, ranges
        self.navigator: Navigator = context.navigator(self)
        scenario = course.model.terrain.scenario
        self._needed = {"site_range": scenario.present > 0, "goal_range": scenario.task == "rescue"}
        self._placed: tuple[DrivableSpace, Floats, Point] | None = None  # a route's end on a map

    @property
    def destination(self) -> Point:
        if (placed := self._placed) and placed[1] is self.course.route:
            return placed[2]
        x, y = self.course.route[-1, :2].tolist()
        return x, y

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        """Return the way to the next waypoint: straight, unless the map is in the way."""
        robot, end = self._robot, np.array(self.destination)
        line = np.linspace(position.means[0], end, 12)
        if self._space.clearance.of(line).min() < robot.radius:
            shortest = ShortestRoutePlanner(self._paths, end, robot.max_speed)
            return shortest.route(position, math.inf, stage)
        return Route(line, [0] * len(line), True, math.dist(line[0], end) / robot.max_speed)

    @property
    def _paths(self) -> ShortestPaths:
        return ShortestPaths(self._space.raster, self._space.mask)

    def _place_waypoint(self, belief: PoseBelief) -> None:
        """On a changed map, move a covered waypoint aside. Raise if the course cannot go on."""
        space, route = self._space, self.course.route
        if space.grid.fingerprint == self.course.model.terrain.space.grid.fingerprint:
            self._placed = None
        elif not (self._placed and self._placed[0] is space and self._placed[1] is route):
            x, y = route[-1, :2].tolist()
            if not self.course.final and space.clearance.at(x, y) < self._robot.clearance:
                space.check_not_empty()
                x, y = self._paths.point_near((x, y))
            self._placed = space, route, goal_on(space, (x, y), belief)

    def _control(self, now: float, belief: PoseBelief) -> Command:
        readings = self._ranges.newest
        for name, (stamp, _) in readings.items():
            if self._needed[name] and abs(now - stamp) > STALE:
                fault = PlannerError(f"{name} is silent", ErrorCode.NO_DETECTIONS)
                return self._wait(now, stamp, fault)
        self._place_waypoint(belief)
        x, y = self.destination
        if math.dist(belief.pose[:2], (x, y)) < REACHED:
            if self.course.final:
                self.outcome = Outcome(ErrorCode.NONE, f"reached the goal at ({x:.2f}, {y:.2f})")
                return Command()
            metres = [readings[name][1] if self._needed[name] else 0.0 for name in RANGES]
            self.course.report(np.array(metres))
            self._place_waypoint(belief)
            self.navigator.revise()
        return self._navigate(now, belief)
