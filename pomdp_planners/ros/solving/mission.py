"""The action `solve_mission`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pomdp_planners.formats.policies import save_policy
from pomdp_planners.ros.solving.job import Fields, Job
from pomdp_planners.tasks.mission.scenario_files import open_scenario
from pomdp_planners.tasks.mission.solving import SECONDS, SOLVER, mission_model
from pomdp_planners.world.geometry import Pose


def solve(request: Any, job: Job) -> Fields:
    start = Pose(request.start.x, request.start.y)
    model = mission_model(open_scenario(request.scenario), job.maps.space, start)
    solution = replace(SOLVER, max_descents=job.settings.descents).solve(
        model,
        seed=job.settings.seed,
        time_limit=SECONDS,
        progress=job.reporting(descents="done", value="value"),
        cancel=job.cancel,
    )
    job.check_canceled()
    save_policy(solution.policy, job.path, model)
    return {"value": solution.value}
