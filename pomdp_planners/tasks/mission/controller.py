"""A mission as a control loop."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import cached_property

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.robot.control import MotionController, NavigatorOptions, Outcome, is_fresh
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import Route, ShortestRoutePlanner
from pomdp_planners.robot.signals import Command, PoseBelief
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.world.shortest import ShortestPaths

REACHED = 0.15  # m from a waypoint at which the ranges are read, and the next one is chosen
RANGES = ("site_range", "goal_range")
STALE = 1.0  # s


class Waypoints:
    """The guide to the end of a course's route: straight, unless the map is in the way."""

    def __init__(self, course: Course) -> None:
        self._course, self._space = course, course.model.terrain.space

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        robot, end = self._space.robot, self._course.route[-1, :2]
        line = np.linspace(position.means[0], end, 12)
        if self._space.clearance.of(line).min() < robot.radius:
            return ShortestRoutePlanner(self._paths, end, robot.max_speed).route(
                position, math.inf, stage
            )
        return Route(line, [0] * len(line), True, math.dist(line[0], end) / robot.max_speed)

    @cached_property
    def _paths(self) -> ShortestPaths:
        return ShortestPaths(self._space.raster, self._space.mask)


class MissionController(MotionController):
    """Give it each range that is read."""

    def __init__(
        self,
        course: Course,
        planner: LegPlanner,
        rng: np.random.Generator,
        options: NavigatorOptions | None = None,
        background: Executor | None = None,
    ) -> None:
        self.course, self._options = course, options or NavigatorOptions()
        self.navigator = Navigator(Waypoints(course), planner, None, rng, self._options, background)
        scenario = course.model.terrain.scenario
        self._needed = dict(
            zip(RANGES, (scenario.present > 0, scenario.task == "rescue"), strict=True)
        )
        self._ranges = dict.fromkeys(self._needed, (-math.inf, 0.0))
        self._began: float | None = None

    def add_range(self, name: str, stamp: float, metres: float) -> None:
        """`name` is one of `RANGES`."""
        if self._needed[name] and math.isfinite(metres):
            self._ranges[name] = stamp, metres

    def _control(self, now: float, belief: PoseBelief | None) -> Command:
        self._began = now if self._began is None else self._began
        if not is_fresh(belief, now, self._began, self._options) or belief is None:
            return self.navigator.halt(now)
        for name, (stamp, _) in self._ranges.items():
            if self._needed[name] and abs(now - stamp) > STALE:
                if now - max(stamp, self._began) > self._options.patience:
                    raise PlannerError(f"{name} is silent", ErrorCode.NO_DETECTIONS)
                return self.navigator.halt(now)
        x, y = self.course.route[-1, :2]
        if math.dist(belief.pose[:2], (x, y)) < REACHED:
            if self.course.final:
                self.outcome = Outcome(ErrorCode.NONE, f"reached the goal at ({x:.2f}, {y:.2f})")
                return Command()
            self.course.report(np.array([metres for _, metres in self._ranges.values()]))
            self.navigator.revise()
        command = self.navigator.step(now, belief)
        self.outcome = self.navigator.outcome
        return command
