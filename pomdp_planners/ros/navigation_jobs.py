"""What `solver_server` has its worker process do for navigation."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pomdp_planners.domains.navigation.model import NavigationNoise
from pomdp_planners.formats.navigation import save_navigation
from pomdp_planners.robot.map_solver import MapSolver
from pomdp_planners.solvers.base import Cancel, Report
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.world.floor_plan import FloorPlan, Point, RoomHints
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.robot_spec import RobotSpec

_solvers: dict[str, MapSolver] = {}  # in the worker: the one for the newest map


class Solved(NamedTuple):
    seconds: float
    subtasks: int


@dataclass(frozen=True)
class NavigationJobs:
    """The server's settings, which never change. Its methods are the jobs."""

    robot: RobotSpec
    hints: RoomHints
    noise: NavigationNoise
    solver: Subtasks
    seed: int
    cache: Path

    def prepare(self, grid: OccupancyGrid, progress: Report, cancel: Cancel) -> FloorPlan:
        solver = self._solver(grid)
        solver.space.check_not_empty()
        return solver.solved.plan

    def solve(
        self, grid: OccupancyGrid, goal: Point | None, path: Path, progress: Report, cancel: Cancel
    ) -> Solved:
        began, solver = time.perf_counter(), self._solver(grid)
        if goal:
            solver.space.goal_point(*goal)  # refuses a bad goal before the long part
        count = solver.solve_subtasks(progress=progress, cancel=cancel)
        save_navigation(solver.policy_for(*goal) if goal else solver.solved, path)
        return Solved(time.perf_counter() - began, count + bool(goal))

    def _solver(self, grid: OccupancyGrid) -> MapSolver:
        if grid.fingerprint not in _solvers:
            _solvers.clear()
            _solvers[grid.fingerprint] = MapSolver(grid, **vars(self))
        return _solvers[grid.fingerprint]
