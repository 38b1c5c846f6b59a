"""Many navigation episodes on one map, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.motion.planner import LegPlanner
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.navigator import Navigator
from pomdp_planners.robot.driving.route_planners import (
    PolicyRoutePlanner,
    RoutePlanner,
    ShortestRoutePlanner,
)
from pomdp_planners.robot.driving.touch_navigator import navigator_for
from pomdp_planners.sim.base import check_start
from pomdp_planners.sim.episode import Episode, Loop, Trip, switch_on
from pomdp_planners.sim.figures import common_figures
from pomdp_planners.sim.mishaps import Mischief, Mishaps
from pomdp_planners.sim.pool import run_episodes
from pomdp_planners.sim.touch_episode import TouchEpisode
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import door_frames
from pomdp_planners.world.shortest import ShortestPaths


@dataclass(frozen=True, eq=False)
class Trial:
    """One episode. `shortest` is for a disc with no margin and no limit on turning."""

    start: Pose
    goal: Point
    trip: Trip
    success: bool
    shortest: float
    time_limit: float
    recoveries: int
    replan_seconds: list[float]
    boxes: int


def draw_task(
    space: DrivableSpace, rng: np.random.Generator, start: Pose | None, goal: Point | None
) -> tuple[Pose, Point]:
    """Fill in what is missing, uniformly from the drivable space that joins the other, or else from
    the largest connected part. Raises `InputError` for a start or goal that cannot be used."""
    if start:
        part = space.parts_near(start.x, start.y)[0]
        check_start(space.grid, space.robot, start)
        if goal:
            space.goal_point(*goal, start[:2])
            return start, goal
    elif goal:
        part = space.parts_near(*space.goal_point(*goal))[0]
    else:
        space.check_not_empty()
        part = np.bincount(space.parts[space.mask]).argmax()
    rows, columns = np.nonzero(space.parts == part)
    chosen = rng.integers(len(rows), size=2)
    (x, y), (goal_x, goal_y) = space.raster.centres(rows[chosen], columns[chosen]).tolist()
    return start or Pose(x, y, rng.uniform(-math.pi, math.pi)), goal or (goal_x, goal_y)


class Arena:
    """Sets up and runs episodes on a solver's map, by its policy or by the baseline."""

    def __init__(
        self, solver: MapSolver, *, baseline: bool = False, mishaps: Mishaps | None = None
    ) -> None:
        self._solver, self._baseline, self._mishaps = solver, baseline, mishaps or Mishaps()
        self._space, self._robot = solver.space, solver.robot
        self._planner = LegPlanner(self._space.clearance, self._robot)

    def episode(self, start: Pose, goal: Point, rng: np.random.Generator) -> Loop[Navigator]:
        space, robot, planner = self._space, self._robot, self._planner
        world_rng, planner_rng = rng.spawn(2)
        target = space.goal_point(*goal, start[:2])
        route_planner: RoutePlanner
        if self._baseline:
            route_planner = ShortestRoutePlanner(self._drivable_paths, target, robot.max_speed)
        else:
            route_planner = PolicyRoutePlanner(self._solver.policy_for(*target), planner.clearance)
        navigator = navigator_for(robot)(route_planner, planner, goal, planner_rng)
        if robot.minimal_sensors:
            rest = navigator, planner, world_rng, self._mishaps
            touch = TouchEpisode(space, self._frames, start, *rest)
            touch.mark(goal)
            self._mischief = Mischief(Mishaps(), self._solver, touch.base, goal, rng)
            return touch
        base, tracker, _ = switch_on(space, start, world_rng)
        self._mischief = Mischief(self._mishaps, self._solver, base, goal, rng)
        return Episode(base, tracker, navigator, planner, partial(self._mischief.step, navigator))

    def trial(self, start: Pose, goal: Point, rng: np.random.Generator) -> Trial:
        episode, shortest = self.episode(start, goal, rng), self.shortest(start, goal)
        time_limit = self._time_for(shortest)
        trip, navigator = episode.run(time_limit), episode.pilot
        if (carried_to := self._mischief.carried_to) and not navigator.outcome:
            time_limit += 5 * self.shortest(carried_to, goal) / self._robot.max_speed
            trip = episode.run(time_limit)
        success = trip.succeeded(goal, self._robot.goal_tolerance)
        counts = (navigator.recoveries, navigator.replan_seconds, self._mischief.dropped)
        return Trial(start, goal, trip, success, shortest, time_limit, *counts)

    def time_for(self, start: Pose, goal: Point) -> float:
        return self._time_for(self.shortest(start, goal))

    def _time_for(self, metres: float) -> float:
        return 60 + 5 * metres / self._robot.max_speed

    def shortest(self, start: Pose, goal: Point) -> float:
        paths = self._tight_paths
        return float(
            paths.towards(self._space.goal_point(*goal, start[:2]))[0][paths.nearest(start[:2])]
        )

    @cached_property
    def _frames(self) -> Floats:
        return door_frames(self._space)

    @cached_property
    def _tight_paths(self) -> ShortestPaths:
        space = self._space
        return ShortestPaths(space.raster, space.distance >= self._robot.radius - 1e-4)

    @cached_property
    def _drivable_paths(self) -> ShortestPaths:
        return ShortestPaths(self._space.raster, self._space.mask)


def run_trials(
    solver: MapSolver,
    episodes: int,
    *,
    start: Pose | None = None,
    goal: Point | None = None,
    baseline: bool = False,
    mishaps: Mishaps | None = None,
    seed: int = 0,
    workers: int = 0,
    finished: Callable[[Trial], None] | None = None,
) -> list[Trial]:
    """Run episodes on a process pool. One seed gives the policy and the baseline the same tasks."""
    if episodes < 1:
        raise InputError(f"episodes must be at least 1, not {episodes}")
    generators = np.random.default_rng(seed).spawn(episodes)
    tasks = [(*draw_task(solver.space, rng, start, goal), rng) for rng in generators]
    if not baseline:
        solver.solve_subtasks()
    arena = partial(Arena, solver, baseline=baseline, mishaps=mishaps)
    return run_episodes(arena, tasks, workers=workers, finished=finished)


def goal_figures(trials: Sequence[Any]) -> dict[str, Any]:
    """Of trials from a start to a goal."""
    tightest = min(trial.trip.tightest_turn for trial in trials)
    return common_figures(trials, [trial.time_limit for trial in trials]) | {
        "tightest_turn": tightest if math.isfinite(tightest) else None,
        "failures": [
            {"start": list(t.start), "goal": list(t.goal), "message": t.trip.outcome.message}
            for t in trials
            if not t.success
        ],
    }


def summarise(trials: list[Trial]) -> dict[str, Any]:
    """The figures of `simulate`."""
    ratios = [t.trip.length / t.shortest for t in trials if t.success and t.shortest > 0]
    replans = [seconds for trial in trials for seconds in trial.replan_seconds]
    return goal_figures(trials) | {
        "median_path_ratio": float(np.median(ratios)) if ratios else None,
        "recoveries": sum(trial.recoveries for trial in trials),
        "boxes": sum(trial.boxes for trial in trials),
        "replan_p95_seconds": float(np.percentile(replans, 95)) if replans else None,
    }
