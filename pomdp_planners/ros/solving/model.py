"""The action `solve_model`."""

from __future__ import annotations

from typing import Any

from pomdp_planners.catalog import make_solver, open_model
from pomdp_planners.errors import InputError
from pomdp_planners.formats.policies import check_writable, save_policy
from pomdp_planners.policies.base import size_of
from pomdp_planners.policies.kinds import kind_of_model
from pomdp_planners.ros.solving.job import Fields, Job


def solve(request: Any, job: Job) -> Fields:
    """A canceled goal still writes its best policy."""
    if not request.time_limit > 0:
        raise InputError(f"time_limit must be above 0, not {request.time_limit}")
    if not request.model:
        raise InputError("model must name a file or a built-in domain")
    discount = None if request.discount < 0 else request.discount
    model = open_model(request.model, discount, request.horizon or None)
    solver = make_solver(request.solver, kind_of_model(model), request.options)
    check_writable(job.path, solver.makes)
    solution = solver.solve(
        model,
        seed=request.seed,
        time_limit=request.time_limit,
        progress=job.reporting(
            stages="done", value="value", upper_bound="upper_bound", size="size"
        ),
        cancel=job.cancel,
    )
    save_policy(solution.policy, job.path, model)
    return {
        "value": solution.value,
        "upper_bound": solution.upper_bound,
        "size": size_of(solution.policy),
        "solve_seconds": solution.seconds,
        "converged": solution.converged,
    }
