"""This module runs missions as Grady et al. (2015) did, with no slip and a known pose."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.motion.route import smooth_route
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.robot.driving.legs import RECOVERY_EFFORT
from pomdp_planners.sim.mission import score_figures
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.terrain import GOAL
from pomdp_planners.world.geometry import Pose


def run_exactly(
    model: MissionModel, policy: ParticlePolicy, episodes: int, seed: int = 0
) -> tuple[dict[str, Any], list[Floats]]:
    """Return the figures, and each path (n, 3). One seed gives every policy the same cases."""
    rng, car = np.random.default_rng(seed), _Car(model, policy)
    cases = model.first_states(episodes, rng)[:, 3].astype(int).tolist()
    runs = [car.run(case, own) for case, own in zip(cases, rng.spawn(episodes), strict=True)]
    scores = [model.terrain.judge(path, case) for (path, _), case in zip(runs, cases, strict=True)]
    successes = [
        sound and score.ending == GOAL for (_, sound), score in zip(runs, scores, strict=True)
    ]
    figures = score_figures(scores, successes) | {"success_rate": np.mean(successes)}
    return figures, [path for path, _ in runs]


class _Car:
    """This follows TRRT's paths exactly. Each distinct leg is planned once."""

    def __init__(self, model: MissionModel, policy: ParticlePolicy) -> None:
        self._model, self._policy = model, policy
        self._planner = LegPlanner(model.terrain.space.clearance, model.terrain.space.robot)
        self._legs: dict[bytes, Floats] = {}

    def run(self, case: int, rng: np.random.Generator) -> tuple[Floats, bool]:
        """Return the path, and whether it ended with no fault of the policy or of TRRT."""
        (world, own), terrain = rng.spawn(2), self._model.terrain
        path = np.array([self._model.first_pose])
        try:
            course = Course(self._model, self._policy, own)
            while True:
                path = np.vstack([path, self._leg(Pose(*path[-1].tolist()), course.route)])
                if terrain.judge(path, case).ending or course.final:
                    return path, True
                course.report(terrain.read(path[-1:, :2], np.array([case]), world)[0])
        except PlannerError:
            return path, False

    def _leg(self, pose: Pose, route: Floats) -> Floats:
        planner, numbers = (
            self._planner,
            np.round(1e4 * np.append(pose, route[-1])).astype(np.int64),
        )
        if (key := numbers.tobytes()) not in self._legs:
            rng = np.random.default_rng(np.abs(numbers))  # so that no run depends on those before
            if len(route) == 2:
                ends = np.array([pose[:2], route[1, :2]])
                route = smooth_route(ends, planner.clearance, planner.robot)
            for effort in (1, RECOVERY_EFFORT):
                path = planner.plan(pose, route, rng, ends_at_goal=True, effort=effort)
                if path and math.dist(path.poses[-1, :2], route[-1, :2]) < 1e-3:
                    break
            else:
                raise PlannerError("TRRT found no path", ErrorCode.NO_PATH)
            self._legs[key] = path.poses
        return self._legs[key]
