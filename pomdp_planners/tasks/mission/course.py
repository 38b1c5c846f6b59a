"""This module runs a mission's policy: it chooses each move by the ranges read after the last."""

from __future__ import annotations

import math

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.world.geometry import Pose, arc_lengths


class Course:
    """A `Course` gives one `route` (n, 3) after another: drive each, and then `report`.

    A `final` route ends at the goal. `PlannerError` is raised when the policy has no way on.
    """

    route: Floats

    def __init__(
        self, model: MissionModel, policy: ParticlePolicy, rng: np.random.Generator
    ) -> None:
        self.model, self._run = model, policy.start(model, seed=rng)
        self.final, self.steps = False, 0.0
        self._choose(model.pose)

    @property
    def chances(self) -> tuple[Floats, Floats]:
        """These are the chances that each goal is the true one, and that each site is occupied."""
        scenario, (states, weights) = self.model.terrain.scenario, self._run.belief
        goals, sites = np.zeros(len(scenario.goals)), np.zeros(len(scenario.sites))
        cases = scenario.cases
        for number, weight in zip(states[:, 3].astype(int).tolist(), weights, strict=True):
            goals[cases[number][0]] += weight
            sites[list(cases[number][1])] += weight
        return goals, sites

    def report(self, ranges: Floats) -> None:
        """Take the ranges (2,) that were read at the end of `route`, and choose the next one."""
        terrain, end = self.model.terrain, Pose(*self.route[-1].tolist())
        options, reading = terrain.scenario.options, terrain.rounded(ranges)
        if (goal := self._goal_passed(reading)) is not None:
            x, y = terrain.space.goal_point(*goal).tolist()
            heading = math.atan2(y - end.y, x - end.x)
            self.route, self.final = np.array([(*end[:2], heading), (x, y, heading)]), True
            return
        self.steps += arc_lengths(self.route)[-1] / options.step
        if self.steps >= options.horizon:
            raise PlannerError(f"no goal within {options.horizon} steps", ErrorCode.NOT_FOUND)
        self._run.take(self._action, reading)
        self._choose(end)

    def _choose(self, pose: Pose) -> None:
        self._action = self._run.choice()
        self.route = self.model.route(pose, self._action)
        if not len(self.route):
            message = f"the policy knows no way on from ({pose.x:.2f}, {pose.y:.2f})"
            raise PlannerError(message, ErrorCode.NO_PATH)

    def _goal_passed(self, reading: Floats) -> Floats | None:
        """Return the goal that the route passed, if any. No sensor says so, only the belief."""
        terrain, (states, weights) = self.model.terrain, self._run.belief
        cases = states[:, 3].astype(np.int64)
        goals, here = terrain.rules.goals[cases], np.tile(self.route[-1, :2], (len(cases), 1))
        misses = np.linalg.norm(goals[:, None] - self.route[1:, :2], axis=2).min(axis=1)
        weights = weights * terrain.likelihood(here, cases, reading[None])[0]
        there = weights * (misses < terrain.rules.goal_radius)
        return goals[there.argmax()] if there.sum() > weights.sum() / 2 else None
