"""A route planner turns a belief into the route that the robot is expected to take."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.models.mixture.gaussians import Mixture
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.two_level import Deferred
from pomdp_planners.robot.driving.blocked_edges import BlockedEdges
from pomdp_planners.robot.driving.near_walls import PathsNearWalls
from pomdp_planners.robot.driving.policy import NavigationPolicy, SolvedMap
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.solvers.subtasks import top_level
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.footprint import Footprint
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.live_clearance import LiveClearance
from pomdp_planners.world.shortest import ShortestPaths
from pomdp_planners.world.specks import OVERHANG, specks_under

HYSTERESIS = 1.0  # s by which another subtask must beat the running one
WINDOW_SLACK = 4.0  # m by which a window of the model is wider than one route needs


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
    is_shut: bool = False  # it ends short of what blocks it
    view: float | None = None  # the yaw with which to pass its end, if it leads there to look

    def stage_near(self, x: float, y: float) -> int | None:
        """Return the stage at the route's nearest point. A negative one stands for none."""
        stage = self.stages[int(np.hypot(*(self.points - (x, y)).T).argmin())]
        return stage if stage >= 0 else None


class RoutePlanner(ABC):
    """A route planner decides where the robot goes, and TRRT then decides how."""

    policy: NavigationPolicy | None = None  # if it follows one
    outdated = False  # it goes by an earlier map, until it has been renewed

    @property
    @abstractmethod
    def destination(self) -> Point:
        """This is the point that its routes lead to at present."""

    @abstractmethod
    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        """Return about `length` metres from the first component, resuming a route's `stage`."""

    def attend(self, belief: PoseBelief, course: Floats) -> None:  # noqa: B027
        """Take the whole belief, and the poses (n, 3) still to be driven before the next route."""

    def watch(self, belief: PoseBelief) -> None:  # noqa: B027
        """Take the belief of every control step. A route may be being planned meanwhile."""

    def goes_on(self, belief: PoseBelief) -> bool:
        """Return whether a robot that believes itself at the goal should first make sure."""
        return False


class PolicyRoutePlanner(RoutePlanner):
    """This runs the policy as if every move succeeded and gave its likeliest observation.

    When obstacles cut a way across a room, the top level is solved again without it. It is also
    solved again when a deferred subtask turns out slower than its estimate.
    """

    def __init__(
        self,
        policy: NavigationPolicy,
        obstacles: LiveClearance | None = None,
        target: Point | None = None,
    ) -> None:
        """`target` is the goal as it was given, near which the policy's own lies."""
        self.policy: NavigationPolicy = policy
        self.target = target or self.destination
        self._obstacles, self._revision, self._seconds = obstacles, 0, math.inf
        self._first_stage = 0  # each policy numbers its stages after those of the one before
        self._renewed = False  # the top level is another than that of the last route
        self._begin(policy)

    @property
    def destination(self) -> Point:
        return self.policy.goal[0], self.policy.goal[1]

    def route(self, position: Mixture, length: float, stage: int | None) -> Route:
        """Roll the policy out. `policy` may be set at any time, also from another thread."""
        if (policy := self.policy) is not self._policy:
            self._first_stage += len(self._policy.levels.subtasks)
            self._begin(policy)
            self._renewed = True
        lattice, mean, first = policy.solved.lattice, position.means[0], self._first_stage
        belief = self._belief(position)
        stage = self._open_stage(
            belief, mean, None if stage is None or stage < first else stage - first
        )
        states, model = self._window(lattice.points[belief > 0], length)
        run = self._levels.start(model, belief[states], stage, states)
        state, seconds = run.state, run.seconds_to_goal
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
            table, position_in_window = model.observation[action], states.searchsorted(state)
            row = slice(*table.indptr[position_in_window : position_in_window + 2])
            run.observe(action, table.indices[row][table.data[row].argmax()])
        if run.done:  # the goal itself stands in for its state's point
            kept = max(1, len(points) - 1)
            points, stages = [*points[:kept], policy.goal], [*stages[:kept], run.subtask]
        if self._renewed and seconds > self._seconds:  # or a live map would hide all progress
            self._revision += 1
        self._renewed, self._seconds = self._learn(set(stages)), seconds
        stages = [first + each for each in stages]
        return Route(np.array(points), stages, run.done, seconds, self._revision)

    def _begin(self, policy: NavigationPolicy) -> None:
        self._policy, self._levels = policy, policy.levels
        self._cut: frozenset[tuple[int, int]] = frozenset()
        self._box = np.full(2, np.inf), np.full(2, -np.inf)

    def _window(self, places: Floats, length: float) -> tuple[Ints, TabularModel]:
        """Return the states that a route from these places (n, 2) may meet, and their model."""
        solved = self._policy.solved
        points, reach = solved.lattice.points, length + 8 * solved.lattice.step
        low, high = places.min(axis=0) - reach, places.max(axis=0) + reach
        if (low < self._box[0]).any() or (high > self._box[1]).any():
            self._box = low, high = low - WINDOW_SLACK, high + WINDOW_SLACK
            states = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
            if 2 * len(states) > len(points):
                self._box = low - np.inf, high + np.inf
                self._part = np.arange(len(points)), solved.model.flat
            else:
                self._part = states, solved.model.among(states)
        return self._part

    def _learn(self, used: set[int]) -> bool:
        """Put simulated times in the place of too hopeful estimates. Return whether any were."""
        chain, learnt = list(self._levels.subtasks), False
        for index in used:
            estimate = chain[index]
            if not isinstance(estimate, Deferred):
                continue
            if (estimate.solve().seconds > estimate.seconds + HYSTERESIS).any():
                chain[index], learnt = estimate.solve(), True
        if learnt:
            self._levels = top_level(self._policy.solved.model, tuple(chain), self._cut)
        return learnt

    def _open_stage(self, belief: Floats, mean: Floats, stage: int | None) -> int | None:
        if self._obstacles is None or not (len(self._obstacles.points) or self._cut):
            return stage
        blocked, levels = BlockedEdges(self._policy, self._obstacles), self._levels
        if blocked.cut != self._cut:
            self._cut, self._revision = blocked.cut, self._revision + 1
            levels = self._levels = top_level(self._policy.solved.model, levels.subtasks, self._cut)
        ways = [
            i for i in levels.across(levels.region[belief.argmax()]) if blocked.is_open(i, mean)
        ]
        if (best := levels.quickest(ways, belief, stage, HYSTERESIS)) is None:
            message = "obstacles that the map lacks shut every way to the goal from"
            raise PlannerError(f"{message} ({mean[0]:.2f}, {mean[1]:.2f})", ErrorCode.BLOCKED)
        return best

    def _belief(self, position: Mixture) -> Floats:
        parts = list(zip(position.weights, position.means, position.covariances, strict=True))
        solved, robot = self._policy.solved, self._policy.solved.robot
        # Within the safety margin, the nearest state may be a pocket among furniture: look wider.
        # A speck under the robot may cut a corridor in two, and then it is on both sides.
        for blur in (0.0, robot.safety_margin, (robot.clearance + OVERHANG) / 2):
            if blur > robot.safety_margin and not _on_speck(solved, position.means[0]):
                break
            wider = blur**2 * np.eye(2)
            beliefs = [w * solved.lattice.belief(mean, own + wider) for w, mean, own in parts]
            belief = np.sum(beliefs, axis=0) * self._policy.reaches_goal
            if belief.any():
                return belief / belief.sum()
        x, y = position.means[0]
        message = f"the goal is out of reach from ({x:.2f}, {y:.2f})"
        raise PlannerError(message, ErrorCode.GOAL_UNREACHABLE)


def _on_speck(solved: SolvedMap, place: Floats) -> bool:
    disc = Footprint([(0, 0)], solved.robot.radius)
    return bool(len(specks_under(solved.grid, disc, Pose(*place))[0]))


class ShortestRoutePlanner(RoutePlanner):
    """This baseline takes the shortest path from the likeliest position, blind to uncertainty."""

    def __init__(self, paths: ShortestPaths | PathsNearWalls, goal: Floats, speed: float) -> None:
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
