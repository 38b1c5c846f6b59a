"""This module runs OMPL's TRRT (Jaillet, Cortés and Siméon 2010) on a car's curves.

Every sample comes from the caller's generator and the limit is on iterations, so that one seed
gives one result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from pomdp_planners.motion.corridor import Corridor
from pomdp_planners.motion.curves import Curves, read, write
from pomdp_planners.motion.ompl_import import base, geometric
from pomdp_planners.world.geometry import Pose

GOAL_BIAS = 0.15
WAYPOINT_STRIDE = 5  # route poses between two of the first samples


class Trrt:
    """A `Trrt` answers one query along a route after another. It is not thread-safe."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves
        self._query = query = _Query()
        space = curves.space
        bounds = base.RealVectorBounds(2)
        bounds.setLow(-1e8)  # the sampler, not these, keeps the search near the route
        bounds.setHigh(1e8)
        space.setBounds(bounds)
        space.setStateSamplerAllocator(base.StateSamplerAllocator(lambda s: _Sampler(s, query)))
        self._information = information = base.SpaceInformation(space)
        information.setStateValidityChecker(base.StateValidityCheckerFn(query.is_valid))
        self._validator = _Validator(information, curves, query)
        information.setMotionValidator(self._validator)
        information.setup()
        self._objective = _Objective(information, query)

    def search(
        self,
        corridor: Corridor,
        goal: Pose,
        iterations: int,
        rng: np.random.Generator,
        *,
        scattered: bool = False,
    ) -> list[Pose] | None:
        """Return poses from the corridor's start exactly to `goal`, on free curves; or None.

        Unless `scattered`, the first samples are the route's own poses, which often suffice.
        """
        self._query.corridor = corridor
        self._query.samples = _samples(corridor, goal, scattered, rng)
        start, end = base.State(self._curves.space), base.State(self._curves.space)
        write(start(), corridor.start)
        write(end(), goal)
        problem = base.ProblemDefinition(self._information)
        problem.setStartAndGoalStates(start, end, 1e-6)
        problem.setOptimizationObjective(self._objective)
        planner = geometric.TRRT(self._information)
        planner.setProblemDefinition(problem)
        planner.setRange(3 * max(corridor.turning_radius, corridor.robot.comfort))
        planner.setGoalBias(0.0)  # the sampler offers the goal
        planner.setInitTemperature(0.5)
        planner.setTempChangeFactor(1.0)  # a short search has to warm up quickly
        planner.setFrontierThreshold(1e-3)
        planner.setup()
        steps = count()
        spent = base.PlannerTerminationConditionFn(lambda: next(steps) >= iterations)
        planner.solve(base.PlannerTerminationCondition(spent))
        if not problem.hasExactSolution():
            return None
        return [read(state) for state in problem.getSolutionPath().getStates()]


def _samples(
    corridor: Corridor, goal: Pose, scattered: bool, rng: np.random.Generator
) -> Iterator[Pose]:
    route, reach = corridor.route, max(corridor.robot.comfort, corridor.turning_radius)
    facing = math.pi if math.cos(goal.yaw - route[-1, 2]) < 0 else 0.0
    if not scattered:
        for x, y, yaw in route[WAYPOINT_STRIDE : -WAYPOINT_STRIDE // 2 : WAYPOINT_STRIDE].tolist():
            yield Pose(x, y, yaw + facing)
        yield goal
    while True:
        size = 64
        scales = rng.choice([0.08, 0.3, 1.0], (size, 1)) * (reach, reach, 1.5)
        poses = route[rng.integers(len(route), size=size)] + scales * rng.normal(size=(size, 3))
        poses[:, 2] += facing + math.pi * (rng.random(size) < 0.15)
        for (x, y, yaw), chance in zip(poses.tolist(), rng.random(size), strict=True):
            if chance < GOAL_BIAS:
                yield goal
            elif corridor.spare(x, y, yaw) >= 0:
                yield Pose(x, y, yaw)


class _Query:
    """A `_Query` holds what OMPL's callbacks need to know of the current search."""

    corridor: Corridor
    samples: Iterator[Pose]

    def is_valid(self, state: Any) -> bool:
        return self.corridor.spare(state.getX(), state.getY(), state.getYaw()) >= 0


class _Sampler(base.StateSampler):
    def __init__(self, space: Any, query: _Query) -> None:
        super().__init__(space)
        self._query = query

    def sampleUniform(self, state: Any) -> None:
        write(state, next(self._query.samples))


class _Validator(base.MotionValidator):
    def __init__(self, information: Any, curves: Curves, query: _Query) -> None:
        super().__init__(information)
        self._curves, self._query = curves, query

    def checkMotion(self, start: Any, end: Any) -> bool:
        return self._curves.is_clear(read(start), read(end), self._query.corridor)


class _Objective(base.MechanicalWorkOptimizationObjective):
    def __init__(self, information: Any, query: _Query) -> None:
        super().__init__(information)
        self._query = query

    def stateCost(self, state: Any) -> Any:
        return base.Cost(self._query.corridor.cost(state.getX(), state.getY()))
