"""Where to go next: a guide turns a belief into the route that the robot is expected to take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pomdp_planners.arrays import Floats
from pomdp_planners.domains.navigation.policy import NavigationPolicy
from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.world.shortest import ShortestPaths


@dataclass(frozen=True, eq=False)
class Route:
    """A polyline (n, 2) from the belief's mean, with the guide's stage at each point."""

    points: Floats
    stages: list[int]
    ends_at_goal: bool
    seconds_to_goal: float

    def stage_near(self, x: float, y: float) -> int:
        return self.stages[int(np.hypot(*(self.points - (x, y)).T).argmin())]


class Guide(Protocol):
    def route(self, mean: Floats, covariance: Floats, length: float, stage: int | None) -> Route:
        """About `length` metres from a Gaussian position, resuming an earlier route's `stage`."""


class PolicyGuide:
    """The policy's expected execution: every move succeeds and gives its likeliest observation."""

    def __init__(self, policy: NavigationPolicy) -> None:
        self._policy, self._lattice = policy, policy.solved.lattice
        self._model = policy.solved.model.flat

    def route(self, mean: Floats, covariance: Floats, length: float, stage: int | None) -> Route:
        lattice, model = self._lattice, self._model
        run = self._policy.levels.start(model, self._belief(mean, covariance), stage)
        state, seconds = int(run.belief.argmax()), run.seconds_to_goal
        points, stages, covered = [mean], [run.subtask], 0.0
        for _ in range(math.ceil(4 * length / lattice.step)):
            if run.done or covered >= length:
                break
            action = run.action()
            if lattice.neighbours[state, action] >= 0:
                state = lattice.neighbours[state, action]
                covered += math.dist(points[-1], lattice.points[state])
                points.append(lattice.points[state])
                stages.append(run.subtask)
            table = model.observation[action]
            row = slice(*table.indptr[state : state + 2])
            run.observe(action, table.indices[row][table.data[row].argmax()])
        if run.done:  # the goal itself stands in for its state's point
            kept = max(1, len(points) - 1)
            points, stages = [*points[:kept], self._policy.goal], [*stages[:kept], run.subtask]
        return Route(np.array(points), stages, run.done, seconds)

    def _belief(self, mean: Floats, covariance: Floats) -> Floats:
        # Within the safety margin, the nearest state may be a pocket among furniture: look wider.
        for blur in (0.0, self._policy.solved.robot.safety_margin):
            belief = self._lattice.belief(mean, covariance + blur**2 * np.eye(2))
            belief *= self._policy.reaches_goal
            if belief.any():
                return belief / belief.sum()
        raise _out_of_reach(mean)


class ShortestGuide:
    """The baseline: the shortest path from the most likely position, blind to uncertainty."""

    def __init__(self, paths: ShortestPaths, goal: Floats, speed: float) -> None:
        self._goal, self._speed, self._points = goal, speed, paths.points
        self._distances, self._next = paths.towards(goal)
        self._joined = np.flatnonzero(np.isfinite(self._distances))

    def route(self, mean: Floats, covariance: Floats, length: float, stage: int | None) -> Route:
        node = self._joined[np.hypot(*(self._points[self._joined] - mean).T).argmin()]
        total, points = self._distances[node], [mean]
        while self._next[node] >= 0 and total - self._distances[node] < length:
            node = self._next[node]
            points.append(self._points[node] if self._next[node] >= 0 else self._goal)
        if len(points) == 1:
            points.append(self._goal)
        return Route(np.array(points), [0] * len(points), self._next[node] < 0, total / self._speed)


def _out_of_reach(position: Floats) -> PlannerError:
    message = f"the goal is out of reach from ({position[0]:.2f}, {position[1]:.2f})"
    return PlannerError(message, ErrorCode.GOAL_UNREACHABLE)
