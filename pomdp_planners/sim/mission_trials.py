"""Episodes of a mission: on the simulated base, or as in the paper along TRRT's paths exactly."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.motion.route import smooth_route
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.particle.runs import ParticlePolicy
from pomdp_planners.robot.control import Outcome
from pomdp_planners.robot.driving.legs import RECOVERY_EFFORT
from pomdp_planners.sim.base import STEPS_PER_SCAN
from pomdp_planners.sim.episode import Episode, Trip, switch_on
from pomdp_planners.sim.figures import common_figures
from pomdp_planners.sim.pool import run_episodes
from pomdp_planners.tasks.mission.controller import RANGES, MissionController
from pomdp_planners.tasks.mission.course import Course
from pomdp_planners.tasks.mission.model import MissionModel
from pomdp_planners.tasks.mission.terrain import CRASH, GOAL, Passage, Terrain
from pomdp_planners.world.geometry import Pose, arc_lengths

SLOWEST = 4.0  # times the time at top speed, which the horizon's length may take


@dataclass(frozen=True, eq=False)
class MissionTrial:
    case: int
    trip: Trip
    passage: Passage

    @property
    def success(self) -> bool:
        return self.passage.ending == GOAL and not self.trip.outcome.code

    @property
    def failure(self) -> str:
        if self.passage.ending == CRASH:
            return "it ran into an observer, an obstacle or a wall"
        return self.trip.outcome.message if self.trip.outcome.code else "it stopped at no goal"


def time_for(terrain: Terrain) -> float:
    options = terrain.scenario.options
    return SLOWEST * options.horizon * options.step / terrain.space.robot.max_speed


def read_ranges(
    terrain: Terrain, pose: Pose, case: int, rng: np.random.Generator
) -> dict[str, float]:
    ranges = terrain.read(np.array([pose[:2]]), np.array([case]), rng)[0].tolist()
    return dict(zip(RANGES, ranges, strict=True))


class MissionArena:
    def __init__(self, model: MissionModel, policy: ParticlePolicy) -> None:
        self._model, self._policy, self._terrain = model, policy, model.terrain
        self._planner = LegPlanner(model.terrain.space.clearance, model.terrain.space.robot)

    def trial(self, case: int, rng: np.random.Generator) -> MissionTrial:
        world, own = rng.spawn(2)
        base, tracker, _ = switch_on(self._terrain.space, self._model.first_pose, world)
        pilot = MissionController(Course(self._model, self._policy, own), self._planner, own)

        def sense() -> None:
            if base.steps % STEPS_PER_SCAN == 0:
                for name, metres in read_ranges(self._terrain, base.pose, case, world).items():
                    pilot.add_range(name, base.time, metres)

        trip = Episode(base, tracker, pilot, self._planner, sense).run(time_for(self._terrain))
        return MissionTrial(case, trip, self._terrain.judge(trip.trajectory[:, 1:], case))


class PaperArena(MissionArena):
    """The car knows its pose and does not slip. Each distinct leg is planned once."""

    def __init__(self, model: MissionModel, policy: ParticlePolicy) -> None:
        super().__init__(model, policy)
        self._legs: dict[bytes, Floats] = {}

    def trial(self, case: int, rng: np.random.Generator) -> MissionTrial:
        (world, own), terrain = rng.spawn(2), self._terrain
        path, outcome = np.array([self._model.first_pose]), Outcome(ErrorCode.NONE, "")
        try:
            course = Course(self._model, self._policy, own)
            while True:
                path = np.vstack([path, self._leg(Pose(*path[-1].tolist()), course)])
                if terrain.judge(path, case).ending or course.final:
                    break
                ranges = read_ranges(terrain, Pose(*path[-1]), case, world)
                course.report(np.array(list(ranges.values())))
        except PlannerError as error:
            outcome = Outcome(error.code, str(error))
        times = arc_lengths(path) / terrain.space.robot.max_speed
        trip = Trip(outcome, np.column_stack([times, path]), 0)
        return MissionTrial(case, trip, terrain.judge(path, case))

    def _leg(self, pose: Pose, course: Course) -> Floats:
        route, planner = course.route, self._planner
        numbers = np.round(1e4 * np.append(pose, route[-1])).astype(np.int64)
        if (key := numbers.tobytes()) not in self._legs:
            rng = np.random.default_rng(np.abs(numbers))  # so that no trial depends on those before
            if len(route) == 2:
                route = smooth_route(
                    np.array([pose[:2], route[1, :2]]), planner.clearance, planner.robot
                )
            for effort in (1, RECOVERY_EFFORT):
                path = planner.plan(pose, route, rng, ends_at_goal=True, effort=effort)
                if path and math.dist(path.poses[-1, :2], route[-1, :2]) < 1e-3:
                    break
            else:
                message = f"TRRT found no path from ({pose.x:.2f}, {pose.y:.2f})"
                raise PlannerError(message, ErrorCode.NO_PATH)
            self._legs[key] = path.poses
        return self._legs[key]


def run_missions(
    model: MissionModel,
    policy: ParticlePolicy,
    episodes: int,
    *,
    exact: bool = False,
    seed: int = 0,
    workers: int = 0,
    finished: Callable[[MissionTrial], None] | None = None,
) -> list[MissionTrial]:
    """One seed gives every policy the same cases, in turn."""
    rng = np.random.default_rng(seed)
    cases = model.first_states(episodes, rng)[:, 3].astype(int).tolist()
    arena = partial(PaperArena if exact else MissionArena, model, policy)
    tasks = list(zip(cases, rng.spawn(episodes), strict=True))
    return run_episodes(arena, tasks, workers=workers, finished=finished)


def summarise_missions(trials: list[MissionTrial], terrain: Terrain) -> dict[str, Any]:
    """The figures of `simulate`."""
    rewards = np.array([trial.passage.reward for trial in trials])
    observed = [trial.passage.observed for trial in trials if trial.success]
    return common_figures(trials, [time_for(terrain)] * len(trials)) | {
        "mean_reward": float(rewards.mean()),
        "reward_ci95": float(1.96 * rewards.std() / math.sqrt(max(len(trials) - 1, 1))),
        "observed": float(np.mean(observed)) if observed else None,
        "failures": [{"case": t.case, "message": t.failure} for t in trials if not t.success],
    }
