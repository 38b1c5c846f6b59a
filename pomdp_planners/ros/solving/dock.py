"""The action `solve_dock`."""

from __future__ import annotations

from typing import Any

from pomdp_planners.formats.policies import save_policy
from pomdp_planners.robot.readings import pose_from
from pomdp_planners.ros.conversions import covariance_from
from pomdp_planners.ros.solving.job import Fields, Job
from pomdp_planners.tasks.dock.solving import solve_dock


def solve(request: Any, job: Job) -> Fields:
    solution = solve_dock(
        job.maps.space,
        job.settings.minimal,
        (pose_from(request.start.pose), covariance_from(request.start)),
        (request.goal.x, request.goal.y),
        request.policy,
        seed=job.settings.seed,
        progress=job.reporting(iterations="done"),
        cancel=job.cancel,
    )
    job.check_canceled()
    save_policy(solution.policy, job.path)
    return {"converged": solution.converged}
