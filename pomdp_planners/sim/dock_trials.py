"""Many episodes of docking on one map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.signals import PoseBelief
from pomdp_planners.sim.episode import Trip
from pomdp_planners.sim.mishaps import Mishaps
from pomdp_planners.sim.pool import run_episodes
from pomdp_planners.sim.trials import Arena, draw_task, goal_figures
from pomdp_planners.tasks.dock.controller import DockingController, Poll
from pomdp_planners.tasks.dock.solving import check_dock, solve_dock
from pomdp_planners.world.drivable import DrivableSpace
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.minimal_sensors import MinimalSpec

GAPS = (0.08, 0.3)  # m from the docked robot to the nearest wall, for a random goal
DOCKING_SECONDS = 90.0  # on top of the time to navigate


@dataclass(frozen=True, eq=False)
class DockTrial:
    start: Pose
    goal: Point
    trip: Trip
    success: bool
    time_limit: float
    solve_seconds: list[float]


def draw_dock(
    space: DrivableSpace, rng: np.random.Generator, start: Pose | None, goal: Point | None
) -> tuple[Pose, Point]:
    """As `draw_task`, but a goal that is not given lies near a wall."""
    start, anywhere = draw_task(space, rng, start, goal)
    if goal:
        check_dock(space, goal)
        return start, goal
    gaps, part = space.distance - space.robot.radius, space.parts_near(*anywhere)[0]
    rows, columns = np.nonzero((space.parts == part) & (gaps > GAPS[0]) & (gaps < GAPS[1]))
    if not len(rows):
        raise InputError("the map has no drivable place near a wall; give a --goal")
    chosen = rng.integers(len(rows))
    x, y = space.raster.centres(rows[chosen], columns[chosen]).tolist()
    return start, (x, y)


class DockArena:
    """Both policies approach by the navigation policy, so they begin docking alike."""

    def __init__(self, solver: MapSolver, policy: str, mishaps: Mishaps) -> None:
        self._space, self._policy = solver.space, policy
        self._arena = Arena(solver, mishaps=mishaps)
        self._spec = MinimalSpec(goal_detector=not mishaps.unmarked)

    def trial(self, start: Pose, goal: Point, rng: np.random.Generator) -> DockTrial:
        episode: Any = self._arena.episode(start, goal, rng)
        space, seconds = self._space, []

        def ask(belief: PoseBelief, name: str, now: float) -> Poll:
            solution = solve_dock(space, self._spec, (belief.pose, belief.covariance), goal, name)
            seconds.append(solution.seconds)
            return lambda _: solution.policy

        episode.pilot = DockingController(episode.pilot, space, goal, self._policy, ask)
        limit = self._arena.time_for(start, goal) + DOCKING_SECONDS
        trip = episode.run(limit)
        return DockTrial(
            start, goal, trip, trip.succeeded(goal, space.robot.goal_tolerance), limit, seconds
        )


def run_docks(
    solver: MapSolver,
    episodes: int,
    *,
    start: Pose | None = None,
    goal: Point | None = None,
    policy: str = "ddp",
    mishaps: Mishaps | None = None,
    seed: int = 0,
    workers: int = 0,
    finished: Callable[[DockTrial], None] | None = None,
) -> list[DockTrial]:
    generators = np.random.default_rng(seed).spawn(episodes)
    tasks = [(*draw_dock(solver.space, rng, start, goal), rng) for rng in generators]
    solver.solve_subtasks()
    return run_episodes(
        partial(DockArena, solver, policy, mishaps or Mishaps()),
        tasks,
        workers=workers,
        finished=finished,
    )


def summarise_docks(trials: list[DockTrial]) -> dict[str, Any]:
    """The figures of `simulate`. A failure counts with its error."""
    errors = [trial.trip.miss(trial.goal) for trial in trials]
    solves = [seconds for trial in trials for seconds in trial.solve_seconds]
    return goal_figures(trials) | {
        "median_error": float(np.median(errors)),
        "error_p95": float(np.percentile(errors, 95)),
        "plans": len(solves) / len(trials),
        "median_solve_seconds": float(np.median(solves)) if solves else None,
    }
