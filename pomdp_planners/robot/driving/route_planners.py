"""A route planner turns a belief into the route that the robot is expected to take."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.blocked_edges import BlockedEdges
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.solvers.subtasks import top_level
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.shortest import ShortestPaths

HYSTERESIS = 1.0  # s by which another subtask must beat the running one


@dataclass(frozen=True, eq=False)
class Route:
    """A route is a polyline (n, 2) from the belief's mean, with its planner's stage at each point.

    Times to the goal can be compared only within one `revision`.
    """

    points: Floats
    stages: list[int]
    ends_at_goal: bool
    seconds_to_goal: float
    revision: int = 0

    def stage_near(self, x: float, y: float) -> int | None:
        """Return the stage at the route's nearest point. A negative one stands for none."""
        stage = self.stages[int(np.hypot(*(self.points - (x, y)).T).argmin())]
        return stage if stage >= 0 else None


class RoutePlanner(ABC):
    """A route planner decides where the robot goes, and TRRT then decides how."""

    policy: NavigationPolicy | None = None  # if it follows one

    @property
    @abstractmethod
    def destination(self) -> Point:
        """This is the point that its routes lead to at present."""

    @abstractmethod
    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        """Return about `length` metres from the first component, resuming a route's `stage`."""


class PolicyRoutePlanner(RoutePlanner):
    """This runs the policy as if every move succeeded and gave its likeliest observation.

    When obstacles cut a way across a room, the top level is solved again without it.
    """

    def __init__(self, policy: NavigationPolicy, obstacles: LiveClearance | None = None) -> None:
        self.policy: NavigationPolicy = policy
        self._lattice, self._obstacles = policy.solved.lattice, obstacles
        self._levels, self._revision = policy.levels, 0
        self._cut: frozenset[tuple[int, int]] = frozenset()
        self._model = policy.solved.model.flat

    @property
    def destination(self) -> Point:
        return self.policy.goal[0], self.policy.goal[1]

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        lattice, model, mean = self._lattice, self._model, position.means[0]
        belief = self._belief(position)
        stage = self._open_stage(belief, mean, stage)
        run = self._levels.start(model, belief, stage)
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
            points, stages = [*points[:kept], self.policy.goal], [*stages[:kept], run.subtask]
        return Route(np.array(points), stages, run.done, seconds, self._revision)

    def _open_stage(self, belief: Floats, mean: Floats, stage: int | None) -> int | None:
        if self._obstacles is None or not (len(self._obstacles.points) or self._cut):
            return stage
        blocked, chain = BlockedEdges(self.policy, self._obstacles), self._levels.subtasks
        if blocked.cut != self._cut:
            self._cut, self._revision = blocked.cut, self._revision + 1
            self._levels = top_level(self.policy.solved.model, chain, blocked.cut)
        seconds = {
            index: self._levels.seconds_to_goal(index, belief) - HYSTERESIS * (index == stage)
            for index, subtask in enumerate(chain)
            if subtask.region == self._levels.region[belief.argmax()]
            and blocked.is_open(index, mean)
        }
        if not np.isfinite(min(seconds.values(), default=np.inf)):
            message = "obstacles that the map lacks shut every way to the goal from"
            raise PlannerError(f"{message} ({mean[0]:.2f}, {mean[1]:.2f})", ErrorCode.BLOCKED)
        return min(seconds, key=seconds.__getitem__)

    def _belief(self, position: Mixture) -> Floats:
        parts = list(zip(position.weights, position.means, position.covariances, strict=True))
        # Within the safety margin, the nearest state may be a pocket among furniture: look wider.
        for blur in (0.0, self.policy.solved.robot.safety_margin):
            wider = blur**2 * np.eye(2)
            beliefs = [w * self._lattice.belief(mean, own + wider) for w, mean, own in parts]
            belief = np.sum(beliefs, axis=0) * self.policy.reaches_goal
            if belief.any():
                return belief / belief.sum()
        x, y = position.means[0]
        message = f"the goal is out of reach from ({x:.2f}, {y:.2f})"
        raise PlannerError(message, ErrorCode.GOAL_UNREACHABLE)


class ShortestRoutePlanner(RoutePlanner):
    """This baseline takes the shortest path from the likeliest position, blind to uncertainty."""

    def __init__(self, paths: ShortestPaths, goal: Floats, speed: float) -> None:
        self._goal, self._speed, self._points = goal, speed, paths.points
        self._distances, self._next = paths.towards(goal)
        self._joined = np.flatnonzero(np.isfinite(self._distances))

    @property
    def destination(self) -> Point:
        return self._goal[0], self._goal[1]

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        mean = position.means[0]
        node = self._joined[np.hypot(*(self._points[self._joined] - mean).T).argmin()]
        total, points = self._distances[node], [mean]
        while self._next[node] >= 0 and total - self._distances[node] < length:
            node = self._next[node]
            points.append(self._points[node] if self._next[node] >= 0 else self._goal)
        if len(points) == 1:
            points.append(self._goal)
        return Route(np.array(points), [0] * len(points), self._next[node] < 0, total / self._speed)
