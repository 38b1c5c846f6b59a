"""The action `solve_model`."""

from __future__ import annotations

import math
from typing import Any

from pomdp_planners.errors import ErrorCode
from pomdp_planners.ros.goals import OpenGoal
from pomdp_planners.ros.job_queue import JobQueue
from pomdp_planners.ros.model_job import ModelJob
from pomdp_planners.solvers.base import Progress, Solution
from pomdp_planners_msgs.action import SolveModel


def solve_model(queue: JobQueue, goal: OpenGoal) -> None:
    request, result = goal.request, goal.result
    job = ModelJob(
        request.model,
        request.solver,
        tuple(request.options),
        request.time_limit,
        request.horizon,
        request.discount,
        request.seed,
        queue.policy_file(request.policy_file),
    )
    feedback = SolveModel.Feedback()
    for message in (feedback, result):
        _set_bounds(message, Progress(0))

    def note(progress: Progress) -> None:
        feedback.stages, feedback.size = progress.done, progress.size or 0
        _set_bounds(feedback, progress)

    def succeed(solution: Solution[int]) -> None:
        result.policy_file, result.size = str(job.path), solution.policy
        result.solve_seconds, result.converged = solution.seconds, solution.converged
        _set_bounds(result, solution)
        if goal.canceling:
            goal.end(ErrorCode.CANCELED, f"canceled; {job.path} has the best policy so far")
        else:
            goal.end(ErrorCode.NONE, f"solved {job.model} in {solution.seconds:.2f} s")

    queue.serve(goal, job, feedback, note, succeed)


def _set_bounds(message: Any, known: Progress | Solution[int]) -> None:
    message.value = math.nan if known.value is None else float(known.value)
    message.upper_bound = math.nan if known.upper_bound is None else float(known.upper_bound)
