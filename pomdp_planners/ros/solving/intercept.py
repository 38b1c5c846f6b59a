"""The action `solve_intercept`."""

from __future__ import annotations

from typing import Any

from pomdp_planners.formats.policies import save_policy
from pomdp_planners.ros.solving.job import Fields, Job
from pomdp_planners.tasks.intercept.model import pursuit
from pomdp_planners.tasks.intercept.solving import solve_pursuit


def solve(request: Any, job: Job) -> Fields:
    own, report = job.settings, job.reporting(stages_done="done", stages_total="total")
    model = pursuit(own.robot, own.detector, own.target)
    policy = solve_pursuit(model, own.cache, seed=own.seed, progress=report, cancel=job.cancel)
    save_policy(policy, job.path, model)
    return {"size": len(policy)}
