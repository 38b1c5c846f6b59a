"""A mission's two POMDPs: the holonomic reduction, and the car itself.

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
from pomdp_planners.robot.driving.lattice import find_squares
from pomdp_planners.tasks.mission.motion import TURNS, travel
from pomdp_planners.tasks.mission.terrain import (
    MOTION,
    PRIZE,
    Terrain,
)
from pomdp_planners.world.geometry import Pose

EXACTNESS = 0.05  # m by which even a path for the car itself may stray
MOST_PAIRS = 1_000_000  # of a waypoint and a case


class MissionModel(GenerativeModel):
    """With `car`, the direct model. Raises `InputError` if some case has no way to its goal."""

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
        self._values = self._seen_values()
        self._check_reach(place)
        self._values[:] /= np.where(self._values > 0, self._discount, 1) ** car
        same = scenario.task, scenario.goals, scenario.sites, replace(options, discount=0.5)
        super().__init__(
            start=self._first,
            step=self._move,
            actions=TURNS if car else COMPASS,
            discount=self._discount,
            horizon=options.horizon,
            forfeit=-PRIZE,
            likelihood=self._fit,
            upper_bound=self._hope,
            name=fingerprint(
                space.grid.fingerprint,
                space.robot,
                *same,
                [round(float(v), 3) + 0 for v in self.pose],
            ),
        )

    def with_discount(self, discount: float) -> MissionModel:
        checked = self._checked(discount, self.horizon)
        return MissionModel(self.terrain, self.first_pose, car=self.car, discount=checked)

    def route(self, pose: Pose, action: int) -> Floats:
        """The poses (n, 3) that an action leads through; none if it leads into a wall."""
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

    def _first(self, count: int, rng: np.random.Generator) -> Floats:
        cases = rng.permutation((np.arange(count) + rng.integers(self._cases)) % self._cases)
        return np.column_stack([np.tile(self.pose, (count, 1)), cases])

    def _move(self, states: Floats, actions: Ints, rng: np.random.Generator) -> tuple[Any, ...]:
        after, rewards, endings, durations = self._travel(states, actions, self.car)
        seen = self.terrain.read(after[:, :2], after[:, 3].astype(np.int64), rng)
        return after, seen, rewards, endings != 0, durations

    def _fit(self, states: Floats, readings: Floats) -> Floats:
        return self.terrain.likelihood(states[:, :2], states[:, 3].astype(np.int64), readings)

    def _hope(self, states: Floats) -> Floats:
        """The reduction's value if the case were known; for the car, from a step nearer."""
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
            radius=rules.radius + (EXACTNESS if car else robot.turning_radius),
            goal_radius=rules.goal_radius - EXACTNESS,
        )
        after, endings = states.copy(), np.zeros(len(states), np.int64)
        rewards, durations = np.zeros(len(states)), np.ones(len(states))
        lattice = squares.state_at.cells, squares.points, squares.neighbours
        turns = math.pi * np.array(list(TURNS.values()) if car else [])
        numbers = scenario.options.step, MOTION[scenario.task]
        travel(rules, lattice, turns, numbers, actions, after, rewards, endings, durations)
        return after, rewards, endings, durations

    def _seen_values(self) -> Floats:
        """(waypoints, cases), by value iteration."""
        points, neighbours, count = self._squares.points, self._squares.neighbours, self._cases
        states = np.column_stack(
            [
                points.repeat(count, 0),
                np.zeros(len(points) * count),
                np.tile(range(count), len(points)),
            ]
        )
        moves = []
        for action in range(len(COMPASS)):
            _, rewards, endings, durations = self._travel(
                states, np.full(len(states), action), False
            )
            scales = self._discount**durations * (endings == 0)
            moves.append(
                (rewards.reshape(-1, count), scales.reshape(-1, count), neighbours[:, action])
            )
        values = np.full((len(points), count), -PRIZE)
        self._joined = np.zeros(values.shape, bool)
        for _ in range(self.terrain.scenario.options.horizon):
            before = values.copy(), self._joined.copy()
            for rewards, scales, ends in moves:
                self._joined |= np.where(scales > 0, before[1][ends], rewards > 0)
            known = [rewards + scales * values[ends] for rewards, scales, ends in moves]
            values = np.where(self._joined, np.max(known, axis=0), -PRIZE)
            if np.array_equal(values, before[0]) and np.array_equal(self._joined, before[1]):
                break
        return values

    def _check_reach(self, place: int) -> None:
        scenario = self.terrain.scenario
        reached = self._joined[place].reshape(len(scenario.goals), -1).any(axis=1)
        if not reached.all():
            (x, y), options = scenario.goals[int(reached.argmin())], scenario.options
            raise InputError(
                f"no {options.horizon} steps of {options.step:g} m lead from ({self.pose.x:.2f}, "
                f"{self.pose.y:.2f}) to within {options.goal_radius:g} m of the goal "
                f"({x:g}, {y:g})",
                ErrorCode.GOAL_UNREACHABLE,
            )
