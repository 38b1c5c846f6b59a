"""This module holds what the robot offers to whichever task is running."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.parallel import InlineExecutor
from pomdp_planners.robot.control import NavigatorOptions
from pomdp_planners.robot.driving.coastal.options import CoastalOptions
from pomdp_planners.robot.driving.coastal.route_planner import CoastalRoutePlanner
from pomdp_planners.robot.driving.coastal.sensing import LaserModel, TouchModel
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.driving.route_planners import PolicyRoutePlanner, RoutePlanner
from pomdp_planners.robot.driving.touch_navigator import TouchNavigator
from pomdp_planners.robot.localisation.touch_tracker import TouchOptions
from pomdp_planners.robot.localisation.tracker import TrackerOptions
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.safety.guard import Guard
from pomdp_planners.robot.solving import PolicyFuture, Problem
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.minimal_sensors import MinimalSpec


@dataclass(eq=False)
class Context:
    """A context is the map, the planner and the solver of the executor, or of a simulation."""

    parameters: Parameters
    maps: MapSolver
    planner: LegPlanner
    submit: Callable[[Problem], PolicyFuture]  # a new problem cancels the one before
    mark_goal: Callable[[Point], None]  # tells the tracker where the goal's mark lies
    background: Executor  # runs one job at a time, beside the control loop
    rng: np.random.Generator
    guard: Guard | None = None  # of the running task
    preparing: Executor = field(default_factory=InlineExecutor)  # for what no leg should wait for

    @cached_property
    def options(self) -> NavigatorOptions:
        """These are the control loop's rate and time-outs."""
        return self.parameters.options("navigator", NavigatorOptions)

    def use_map(self, maps: MapSolver) -> None:
        """Take a new map. Paths keep clear of it from now on, and the running task goes on."""
        self.planner.clearance.use_map(maps.space.clearance)
        self.maps = maps

    def navigator(self, route_planner: RoutePlanner, goal: Point | None = None) -> Navigator:
        """Return the controller that drives along a route planner's routes on this robot."""
        kind = TouchNavigator if self.maps.robot.minimal_sensors else Navigator
        return kind(
            route_planner, self.planner, goal, self.rng, self.options, self.background, self.guard
        )

    def follow(self, policy: NavigationPolicy, goal: Point) -> Navigator:
        """Return the controller that drives to a goal by its navigation policy."""
        return self.navigator(PolicyRoutePlanner(policy, self.planner.clearance, goal), goal)

    def arrive(self, policy: NavigationPolicy, goal: Point) -> Navigator:
        """Do the same where it matters that the robot truly stops there: by a coastal route."""
        options = self.parameters.options("coastal", CoastalOptions)
        robot, scan = self.maps.robot, self.guard.scan if self.guard else None
        if not (options.wrong_stop and (scan or robot.minimal_sensors)):
            return self.follow(policy, goal)
        if scan:
            sensor = LaserModel.of(scan, options.laser_range)
            stakes = options.stakes(robot, self.parameters.options("tracker", TrackerOptions))
        else:
            reach = self.parameters.options("minimal", MinimalSpec).proximity_range
            sensor = TouchModel(robot.radius + reach)
            stakes = options.stakes_by_touch(self.parameters.options("touch", TouchOptions))
        planner = CoastalRoutePlanner(policy, self.planner.clearance, goal, sensor, stakes)
        return self.navigator(planner, goal)
