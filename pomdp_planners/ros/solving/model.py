"""This module defines the problem of the action `solve_model`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from pomdp_planners.catalog import make_solver, open_model
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import check_writable
from pomdp_planners.policies.base import size_of
from pomdp_planners.policies.kinds import kind_of_model
from pomdp_planners.robot.solving import Job, Problem, Solved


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
        solution = solver.solve(model, time_limit=self.time_limit, **controls)
        figures = {
            "value": solution.value,
            "upper_bound": solution.upper_bound,
            "size": size_of(solution.policy),
            "solve_seconds": solution.seconds,
            "converged": solution.converged,
        }
        return Solved(solution.policy, model, figures)
