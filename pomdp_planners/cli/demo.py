"""`demo`: one task through the real nodes, on the simulated base."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import given_task, open_map
from pomdp_planners.errors import InputError, PlannerError
from pomdp_planners.resources import find_map
from pomdp_planners.robot.map_solver import MapSolver
from pomdp_planners.ros.local_stack import LocalStack
from pomdp_planners.ros.nodes import node_parameters
from pomdp_planners.sim.base import rough_guess
from pomdp_planners.sim.episode import Trip
from pomdp_planners.sim.trials import draw_task
from pomdp_planners.world.floor_plan import Point
from pomdp_planners.world.geometry import Pose

# On the bundled house: from the kitchen, facing its worktop, to the far side of the bed.
HOUSE_TOUR = (Pose(4.7, 7.85, 0.4), (14.1, 7.9))


def run(arguments: Namespace) -> Answer:
    try:
        from pomdp_planners.ros.observer import Observer
    except ImportError as error:
        raise PlannerError(
            f"demo needs ROS 2 and pomdp_planners_msgs ({error}). Use ./run demo in a checkout, "
            "or source a workspace that has both; simulate needs neither."
        ) from error
    map_file, out = find_map(arguments.map), arguments.out
    solver, rng = open_map(map_file, arguments), np.random.default_rng(arguments.seed)
    start, goal = given_task(arguments)
    if arguments.map == "house":
        start, goal = start or HOUSE_TOUR[0], goal or HOUSE_TOUR[1]
    start, goal = draw_task(solver.space, rng, start, goal)
    nodes = node_parameters(
        map_file,
        use_sim_time=True,
        initial_pose=rough_guess(start, rng),
        simulated_start=start,
        rooms_file=arguments.rooms,
    )
    for parameters in nodes.values():
        parameters.update(robot=asdict(solver.robot), keep_unknown=not arguments.trust_free_thresh)
    nodes["sim_base"].update(seed=arguments.seed, timing={"speedup": arguments.speedup})
    nodes["executor"].update(seed=arguments.seed)
    try:
        (out / "nodes").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error

    with (
        progress_bar() as show,
        LocalStack(nodes, out / "nodes") as stack,
        Observer(stack) as observer,
    ):
        show(f"starting {', '.join(nodes)} on ROS domain {stack.domain}", 0, None)
        observer.wait_until_ready()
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
    written = _write(out, solver, trip, goal, f"{map_file.stem}: {summary}")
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
    text = f"{headline}. Solving took {result.solve_seconds:.1f} s.\nWrote {written}."
    return Answer(data, text, failed=not success)


def _narrator(show: Callable[[str, float, float | None], None]) -> Callable[[Any], None]:
    longest = 0.0

    def tell(feedback: Any) -> None:
        nonlocal longest
        if feedback.phase == feedback.DRIVING:
            left = feedback.seconds_remaining
            longest = max(longest, left)
            show(f"driving: {feedback.room}, about {left:.0f} s to go", longest - left, longest)
        elif total := feedback.subtasks_total:
            show(
                f"solving subtasks: {feedback.subtasks_done} of {total}",
                feedback.subtasks_done,
                total,
            )

    return tell


def _write(out: Path, solver: MapSolver, trip: Trip, goal: Point, title: str) -> str:
    from pomdp_planners.plots.navigation import drive_figure
    from pomdp_planners.plots.saving import save_figure

    table, picture = out / "trajectory.csv", out / "run.png"
    np.savetxt(
        table,
        trip.trajectory,
        ["%.3f", "%.9f", "%.9f", "%.9f"],
        ",",
        header="t,x,y,yaw",
        comments="",
    )
    # The server has cached the subtasks, and one seed gives one policy: this is the one it gave.
    policy = solver.policy_for(*solver.space.goal_point(*goal, tuple(trip.trajectory[0, 1:3])))
    save_figure(drive_figure(policy, trip.trajectory, goal, title), picture)
    return f"{table} and {picture}"
