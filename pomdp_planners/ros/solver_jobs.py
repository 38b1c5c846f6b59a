"""This module holds what a worker process of `solver_server` runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

from pomdp_planners.catalog import make_solver, open_model
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import check_writable
from pomdp_planners.numerics.memory import return_large_blocks
from pomdp_planners.policies.base import size_of
from pomdp_planners.policies.kinds import kind_of_model
from pomdp_planners.robot.driving.map_solver import MapSolver
from pomdp_planners.robot.parameters import Parameters
from pomdp_planners.robot.solving import Job, Problem, Solved
from pomdp_planners.solvers.base import Cancel, Progress
from pomdp_planners.world.floor_plan import FloorPlan
from pomdp_planners.world.grid import OccupancyGrid

REPORT_SECONDS = 0.1

_solvers: dict[str, MapSolver] = {}  # the one for the newest map; the parameters never change


@dataclass(frozen=True)
class ModelProblem(Problem):
    """This asks for a policy for a model file or a domain. A canceled one keeps its best policy."""

    needs_map: ClassVar[bool] = False

    model: str
    solver: str
    options: tuple[str, ...]
    time_limit: float
    horizon: int
    discount: float
    seed: int
    precision: float = 0.0

    def _solve(self, job: Job) -> Solved:
        if not self.time_limit > 0:
            raise InputError(f"time_limit must be above 0, not {self.time_limit}")
        if not self.model:
            raise InputError("model must name a file or a built-in domain")
        discount = None if self.discount < 0 else self.discount
        model = open_model(self.model, discount, self.horizon or None)
        solver = make_solver(self.solver, kind_of_model(model), self.options)
        if job.path:
            check_writable(job.path, solver.makes)
        controls = job.controls | {"seed": self.seed}
        if self.precision:
            controls["precision"] = self.precision
        solution = solver.solve(model, time_limit=self.time_limit, **controls)
        figures = {
            "value": solution.value,
            "upper_bound": solution.upper_bound,
            "size": size_of(solution.policy),
            "solve_seconds": solution.seconds,
            "converged": solution.converged,
            "stopped": solution.stopped,
        }
        return Solved(solution.policy, model, figures)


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
    plan = maps.solved.plan
    return replace(plan, labels=plan.room_labels)  # the node shows no pieces, and they are large


def _solver_for(parameters: Parameters, grid: OccupancyGrid) -> MapSolver:
    if grid.fingerprint not in _solvers:
        return_large_blocks()
        before = _solvers.popitem()[1] if _solvers else None
        _solvers[grid.fingerprint] = before.updated(grid) if before else parameters.map_solver(grid)
    return _solvers[grid.fingerprint]
