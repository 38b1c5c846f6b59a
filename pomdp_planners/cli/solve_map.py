"""This module is the command `solve` for a map. Its code is slow to import."""

from __future__ import annotations

import time
from argparse import Namespace

from pomdp_planners.catalog import make_solver
from pomdp_planners.cli.files import refuse_flags
from pomdp_planners.cli.report import Answer, interruption, progress_bar, show_solving
from pomdp_planners.cli.scene import open_map
from pomdp_planners.formats.policies import check_writable
from pomdp_planners.resources import find_map
from pomdp_planners.robot.driving.policy import NavigationPolicy
from pomdp_planners.robot.driving.storage import save_navigation
from pomdp_planners.solvers.subtasks import Subtasks


def run(arguments: Namespace) -> Answer:
    """Solve a map's subtasks and, given a goal, the whole policy, and write what was solved."""
    refuse_flags(arguments, "a map", "horizon", "discount", "plot", "nodes", "initial", "precision")
    subtask_solver, goal = make_solver(arguments.solver, "map", arguments.option), arguments.goal
    assert isinstance(subtask_solver, Subtasks)
    solver = open_map(find_map(arguments.model), arguments, arguments.seed, subtask_solver)
    if arguments.out:
        check_writable(arguments.out, NavigationPolicy)
    if goal:
        solver.space.goal_point(*goal)
    began = time.perf_counter()
    with progress_bar() as show, interruption() as cancel:
        fresh = solver.solve_subtasks(
            time_limit=arguments.time, progress=show_solving(show), cancel=cancel
        )
    policy = solver.policy_for(*goal) if goal else None
    seconds = time.perf_counter() - began
    subtasks = list(policy.levels.subtasks if policy else solver.solved.subtasks.values())
    cached = len(solver.solved.subtasks) - fresh
    data = {
        "value": None,
        "upper_bound": None,
        "size": sum(len(subtask.policy.actions) for subtask in subtasks),
        "seconds": seconds,
        "converged": True,  # a solve that is stopped sooner fails
        "stopped": "converged",
        "subtasks": len(subtasks),
        "cached": cached,
    }
    text = (
        f"{len(subtasks)} subtasks ({cached} cached), {data['size']} vectors, in {seconds:.2f} s."
    )
    if arguments.out:
        save_navigation(policy or solver.solved, arguments.out)
        text += f"\nWrote {arguments.out}."
    return Answer(data, text)
