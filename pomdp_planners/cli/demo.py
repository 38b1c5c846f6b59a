"""`demo`: one task through the real nodes, on the simulated base."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from pomdp_planners.cli import search
from pomdp_planners.cli.files import refuse_flags
from pomdp_planners.cli.report import Answer
from pomdp_planners.cli.scene import SEARCH_FLAGS, given_task, open_map
from pomdp_planners.cli.staging import show_subtasks, staged, write_run
from pomdp_planners.resources import find_map
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.world.geometry import Pose

# On the bundled house: from the kitchen, facing its worktop, to the far side of the bed.
HOUSE_TOUR = (Pose(4.7, 7.85, 0.4), (14.1, 7.9))


def run(arguments: Namespace) -> Answer:
    if arguments.task == "search":
        return search.demo(arguments)
    from pomdp_planners.plots.navigation import drive_figure

    refuse_flags(arguments, "navigation", *SEARCH_FLAGS)
    map_file, out = find_map(arguments.map), arguments.out
    solver, rng = open_map(map_file, arguments), np.random.default_rng(arguments.seed)
    start, goal = given_task(arguments)
    if arguments.map == "house":
        start, goal = start or HOUSE_TOUR[0], goal or HOUSE_TOUR[1]
    start, goal = draw_task(solver.space, rng, start, goal)
    with staged(arguments, solver.robot, start, rng) as (observer, show):
        trip, result = observer.drive(goal, _narrator(show))

    success = trip.succeeded(goal, solver.robot.goal_tolerance)
    if success:
        summary = (
            f"{trip.length:.1f} m in {result.navigation_seconds:.0f} s, {trip.contacts} contacts"
        )
    else:
        summary = (
            f"failed: {trip.outcome.message or f'stopped {trip.miss(goal):.2f} m from the goal'}"
        )
    # The server has cached the subtasks, and one seed gives one policy: this is the one it gave.
    policy = solver.policy_for(*solver.space.goal_point(*goal, tuple(trip.trajectory[0, 1:3])))
    figure = drive_figure(policy, trip.trajectory, goal, f"{map_file.stem}: {summary}")
    written = write_run(out, trip, figure)
    data = {
        "success": success,
        "contacts": trip.contacts,
        "solve_seconds": result.solve_seconds,
        "navigation_seconds": result.navigation_seconds,
        "path_length": trip.length,
        "goal_distance": trip.miss(goal),
        "recoveries": result.recoveries,
        "error_code": int(trip.outcome.code),
        "message": trip.outcome.message,
        "start": list(start),
        "goal": list(goal),
        "out": str(out),
    }
    headline = f"Reached the goal: {summary}" if success else f"The task {summary}"
    text = f"{headline}. Solving took {result.solve_seconds:.1f} s.\n{written}"
    return Answer(data, text, failed=not success)


def _narrator(show: Callable[[str, float, float | None], None]) -> Callable[[Any], None]:
    longest = 0.0

    def tell(feedback: Any) -> None:
        nonlocal longest
        if feedback.phase == feedback.DRIVING:
            left = feedback.seconds_remaining
            longest = max(longest, left)
            show(f"driving: {feedback.room}, about {left:.0f} s to go", longest - left, longest)
        else:
            show_subtasks(show, feedback)

    return tell
