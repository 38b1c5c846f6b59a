"""The action `solve_search`."""

from __future__ import annotations

from typing import Any

from pomdp_planners.robot.people.reachable_floor import parse_prior
from pomdp_planners.ros.solving.job import Fields, Job
from pomdp_planners.tasks.search.storage import save_search


def solve(request: Any, job: Job) -> Fields:
    start, prior = (request.start.x, request.start.y), parse_prior(request.prior)
    plan = job.searches.plan(
        start, prior, request.policy, seed=job.settings.seed, cancel=job.cancel
    )
    job.check_canceled()
    job.solve_subtasks()
    save_search(plan, job.path)
    return {"expected_seconds": plan.expected_seconds}
