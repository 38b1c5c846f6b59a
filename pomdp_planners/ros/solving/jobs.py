"""This module holds the functions that a worker process of `solver_server` runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.solving import Job, Problem
from pomdp_planners.solvers.base import Cancel, Progress
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid

REPORT_SECONDS = 0.1

_solvers: dict[str, MapSolver] = {}  # the one for the newest map; the parameters never change


def solve(
    problem: Problem,
    parameters: Parameters,
    grid: OccupancyGrid | None,
    path: Path,
    send: Callable[[Progress], None],
    cancel: Cancel,
) -> dict[str, Any]:
    """Solve a problem into the file `path`, and return the fields of its action's result."""
    reported = -math.inf

    def report(progress: Progress) -> None:
        nonlocal reported
        if time.monotonic() - reported >= REPORT_SECONDS or progress.done == progress.total:
            reported = time.monotonic()
            send(progress)

    maps = _solver_for(parameters, grid) if grid else None
    solved = problem.solve(Job(parameters, maps, report, cancel, path))
    problem.save(solved, path)
    return {"solve_seconds": solved.seconds, "policy_file": str(path), **solved.figures}


def find_rooms(parameters: Parameters, grid: OccupancyGrid, *_: Any) -> FloorPlan:
    """Return a map's rooms. That also readies the worker for the goals on this map."""
    maps = _solver_for(parameters, grid)
    maps.space.check_not_empty()
    return maps.solved.plan


def _solver_for(parameters: Parameters, grid: OccupancyGrid) -> MapSolver:
    if grid.fingerprint not in _solvers:
        _solvers.clear()
        _solvers[grid.fingerprint] = parameters.map_solver(grid)
    return _solvers[grid.fingerprint]
