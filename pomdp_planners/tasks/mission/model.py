"""This module builds a mission's two POMDPs: the holonomic reduction, and the car itself.

A state is x, y, the heading and the number of the true case. Motion is free of noise. Time is
distance, so a diagonal move lasts longer, and both models go equally fast.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode, InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.mixture.softmax import COMPASS
from pomdp_planners.numerics.arrays import Floats, Ints, fingerprint
from pomdp_planners.robot.driving.squares import find_squares
from pomdp_planners.tasks.mission.terrain import GOAL_REWARD, MOTION, TURNS, Terrain, travel
from pomdp_planners.world.geometry import Pose

TRACKING_ERROR = 0.05  # m by which even a path for the car itself may stray
MOST_PAIRS = 1_000_000  # of a waypoint and a case


class MissionModel(GenerativeModel):
    """This is the holonomic reduction or, with `car`, the direct model (Grady et al. 2015).

    Making it raises `InputError` if some goal cannot be reached.
    """

    def __init__(
        self, terrain: Terrain, start: Pose, *, car: bool = False, discount: float | None = None
    ) -> None:
        self.terrain, self.car, self.first_pose = terrain, car, start
        scenario, space, options = terrain.scenario, terrain.space, terrain.scenario.options
        space.parts_near(start.x, start.y)
        stride = max(2, round(options.step / space.raster.resolution))
        self._squares = squares = find_squares(space, stride, scenario.start and scenario.start[:2])
        self._cases, self._discount = len(scenario.cases), discount or options.discount
        if len(squares.points) * self._cases > MOST_PAIRS:
            raise InputError(f"the map has too many waypoints at a step of {options.step:g} m")
        place = int(squares.state_at.at(start[:2], outside=0))
        self.pose = start if car else Pose(*squares.points[place].tolist())
        self._values = self._fully_observed_values()
        self._check_reach(place)
        if car:
            self._values[self._values > 0] /= self._discount
        same = scenario.task, scenario.goals, scenario.sites, replace(options, discount=0.5)
        rounded = [round(float(v), 3) + 0 for v in self.pose]
        super().__init__(
            start=self._draw_starts,
            step=self._move,
            actions=TURNS if car else COMPASS,
            discount=self._discount,
            horizon=options.horizon,
            forfeit=-GOAL_REWARD,
            likelihood=self._reading_likelihood,
            upper_bound=self._bound_above,
            name=fingerprint(space.grid.fingerprint, space.robot, *same, rounded),
        )

    def with_discount(self, discount: float) -> MissionModel:
        checked = self._checked(discount, self.horizon)
        return MissionModel(self.terrain, self.first_pose, car=self.car, discount=checked)

    def route(self, pose: Pose, action: int) -> Floats:
        """Return the poses (n, 3) that an action leads through; none if it leads into a wall."""
        if self.car:
            turn, step = math.pi * list(TURNS.values())[action], self.terrain.scenario.options.step
            return np.array([pose.advance(step * t, turn * t) for t in np.linspace(0, 1, 11)])
        squares = self._squares
        if (to := squares.neighbours[squares.state_at.at(pose[:2], outside=0), action]) < 0:
            return np.zeros((0, 3))
        x, y = squares.points[to] - pose[:2]
        return np.column_stack([[pose[:2], squares.points[to]], [math.atan2(y, x)] * 2])

    def _figure(self, name: str, policy: Any) -> Any:
        from pomdp_planners.plots.generative import sample_runs  # these need matplotlib
        from pomdp_planners.tasks.mission.picture import mission_figure

        runs, title = sample_runs(self, policy, name) if policy else ([], name)
        return mission_figure(self.terrain, runs, title)

    def _draw_starts(self, count: int, rng: np.random.Generator) -> Floats:
        cases = rng.permutation((np.arange(count) + rng.integers(self._cases)) % self._cases)
        return np.column_stack([np.tile(self.pose, (count, 1)), cases])

    def _move(self, states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        after, rewards, endings, durations = self._travel(states, actions, self.car)
        seen = self.terrain.read(after[:, :2], after[:, 3].astype(np.int64), rng)
        return after, seen, rewards, endings != 0, durations

    def _reading_likelihood(self, states: Floats, readings: Floats) -> Floats:
        return self.terrain.likelihood(states[:, :2], states[:, 3].astype(np.int64), readings)

    def _bound_above(self, states: Floats) -> Floats:
        """Return the reduction's value if the case were known; for the car, from a step nearer."""
        places = self._squares.state_at.at(states[:, :2], outside=0)
        return self._values[places, states[:, 3].astype(int)]

    def _travel(
        self, states: Floats, actions: Ints, car: bool
    ) -> tuple[Floats, Floats, Ints, Floats]:
        scenario, robot, squares = self.terrain.scenario, self.terrain.space.robot, self._squares
        rules = self.terrain.rules
        # The car swings wide of the reduction's straight lines, and TRRT minds only the walls.
        rules = rules._replace(
            wall=robot.clearance if car else 0.0,
            radius=rules.radius + (TRACKING_ERROR if car else robot.turning_radius),
            goal_radius=rules.goal_radius - TRACKING_ERROR,
        )
        after, endings = states.copy(), np.zeros(len(states), np.int64)
        rewards, durations = np.zeros(len(states)), np.ones(len(states))
        lattice = squares.state_at.cells, squares.points, squares.neighbours
        turns = math.pi * np.array(list(TURNS.values()) if car else [])
        numbers = scenario.options.step, MOTION[scenario.task]
        travel(rules, lattice, turns, numbers, actions, after, rewards, endings, durations)
        return after, rewards, endings, durations

    def _fully_observed_values(self) -> Floats:
        """Return the values (waypoints, cases) if the case were known, by value iteration."""
        points, neighbours, count = self._squares.points, self._squares.neighbours, self._cases
        cases = np.tile(range(count), len(points))
        states = np.column_stack([points.repeat(count, 0), np.zeros(len(cases)), cases])
        moves = []
        for action, ends in enumerate(neighbours.T):
            actions = np.full(len(states), action)
            _, rewards, endings, durations = self._travel(states, actions, car=False)
            scales = self._discount**durations * (endings == 0)
            moves.append((rewards.reshape(-1, count), scales.reshape(-1, count), ends))
        values = np.full((len(points), count), -GOAL_REWARD)
        self._reaches_goal = np.zeros(values.shape, bool)
        for _ in range(self.terrain.scenario.options.horizon):
            before = values.copy(), self._reaches_goal.copy()
            for rewards, scales, ends in moves:
                self._reaches_goal |= np.where(scales > 0, before[1][ends], rewards > 0)
            known = [rewards + scales * values[ends] for rewards, scales, ends in moves]
            values = np.where(self._reaches_goal, np.max(known, axis=0), -GOAL_REWARD)
            if np.array_equal(values, before[0]) and np.array_equal(self._reaches_goal, before[1]):
                break
        return values

    def _check_reach(self, place: int) -> None:
        scenario = self.terrain.scenario
        reached = self._reaches_goal[place].reshape(len(scenario.goals), -1).any(axis=1)
        if not reached.all():
            (x, y), options = scenario.goals[int(reached.argmin())], scenario.options
            raise InputError(
                f"no {options.horizon} steps of {options.step:g} m lead from ({self.pose.x:.2f}, "
                f"{self.pose.y:.2f}) to within {options.goal_radius:g} m of the goal "
                f"({x:g}, {y:g})",
                ErrorCode.GOAL_UNREACHABLE,
            )
