"""What a worker process of `solver_server` is given for one goal, and what it gives back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from pomdp_planners.errors import ErrorCode, PlannerError
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.driving.model import NavigationNoise
from pomdp_planners.robot.people.target_options import TargetOptions
from pomdp_planners.solvers.base import Cancel, Progress, Report
from pomdp_planners.solvers.subtasks import Subtasks
from pomdp_planners.tasks.search.model import SearchOptions
from pomdp_planners.tasks.search.solving import SearchSolver
from pomdp_planners.world.detector import DetectorSpec
from pomdp_planners.world.floor_plan import FloorPlan, RoomHints
from pomdp_planners.world.grid import OccupancyGrid
from pomdp_planners.world.minimal_sensors import MinimalSpec
from pomdp_planners.world.robot_spec import RobotSpec

REPORT_SECONDS = 0.1

Fields = dict[str, Any]  # of a result or a feedback message; None stands for NaN

_solvers: dict[str, SearchSolver] = {}  # in the worker: the one for the newest map


@dataclass(frozen=True)
class Settings:
    """The server's parameters, which never change."""

    robot: RobotSpec
    hints: RoomHints
    noise: NavigationNoise
    subtasks: Subtasks
    seed: int
    cache: Path
    detector: DetectorSpec
    search: SearchOptions
    target: TargetOptions
    descents: int
    minimal: MinimalSpec

    def solver_for(self, grid: OccupancyGrid) -> SearchSolver:
        if grid.fingerprint not in _solvers:
            maps = MapSolver(
                grid,
                robot=self.robot,
                hints=self.hints,
                noise=self.noise,
                solver=self.subtasks,
                seed=self.seed,
                cache=self.cache,
            )
            _solvers.clear()
            _solvers[grid.fingerprint] = SearchSolver(maps, self.detector, self.search)
        return _solvers[grid.fingerprint]


@dataclass
class Job:
    """The policy is to be written to `path`."""

    settings: Settings
    grid: OccupancyGrid | None
    path: Path
    _send: Callable[[Fields], None]
    cancel: Cancel

    @property
    def searches(self) -> SearchSolver:
        assert self.grid is not None
        return self.settings.solver_for(self.grid)

    @property
    def maps(self) -> MapSolver:
        return self.searches.maps

    def reporting(self, **sources: str) -> Report:
        """For a solver's `progress`. `sources` name each feedback field's own in `Progress`."""
        reported = -math.inf

        def report(progress: Progress) -> None:
            nonlocal reported
            if time.monotonic() - reported >= REPORT_SECONDS or progress.done == progress.total:
                reported = time.monotonic()
                self._send({name: getattr(progress, own) for name, own in sources.items()})

        return report

    def solve_subtasks(self) -> int:
        """The map's. Gives how many were not in the cache."""
        report = self.reporting(subtasks_done="done", subtasks_total="total")
        return self.maps.solve_subtasks(progress=report, cancel=self.cancel)

    def check_canceled(self) -> None:
        """For a policy that must not be driven by unless it is finished."""
        if self.cancel():
            raise PlannerError("canceled while solving", ErrorCode.CANCELED)


def run(module: str, request: Any, *job: Any) -> Fields:
    """The result of one goal. `job` are the fields of a `Job`."""
    solve = import_module(f"{__package__}.{module}").solve
    began = time.perf_counter()
    fields = solve(request, Job(*job))
    return {"solve_seconds": time.perf_counter() - began, **fields}


def find_rooms(settings: Settings, grid: OccupancyGrid, *_: Any) -> FloorPlan:
    """Also readies the worker for the goals on this map."""
    maps = settings.solver_for(grid).maps
    maps.space.check_not_empty()
    return maps.solved.plan
