"""The action `solve_navigation`."""

from __future__ import annotations

from typing import Any

from pomdp_planners.robot.driving.storage import save_navigation
from pomdp_planners.ros.solving.job import Fields, Job


def solve(request: Any, job: Job) -> Fields:
    maps, goal = job.maps, None if request.subtasks_only else (request.goal.x, request.goal.y)
    if goal:
        maps.space.goal_point(*goal)  # refuses a bad goal before the long part
    count = job.solve_subtasks()
    save_navigation(maps.policy_for(*goal) if goal else maps.solved, job.path)
    return {"subtasks_solved": count + bool(goal)}
