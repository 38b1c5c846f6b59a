"""`demo` and `simulate` for the task `dock`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from pomdp_planners.cli.report import Answer, progress_bar, show_solving
from pomdp_planners.cli.scene import given_task, open_map, show_episodes
from pomdp_planners.cli.tasks.outcomes import failure_of, trials_answer
from pomdp_planners.cli.tasks.staging import demo_answer, staged
from pomdp_planners.resources import find_map
from pomdp_planners.sim.dock_trials import draw_dock, run_docks, summarise_docks
from pomdp_planners.sim.mishaps import Mishaps
from pomdp_planners.tasks.dock.solving import dock_policy
from pomdp_planners.world.geometry import Pose

# On the bundled house: from the living room to beside a wall of the study.
HOUSE_DOCK = (Pose(4.6, 3.4, -1.2), (10.15, 2.6))


def simulate(arguments: Namespace) -> Answer:
    solver, episodes = open_map(find_map(arguments.map), arguments), arguments.episodes
    start, goal = given_task(arguments)
    policy = "straight" if arguments.baseline else dock_policy(arguments.policy or "")
    draw_dock(solver.space, np.random.default_rng(0), start, goal)  # refuses before solving
    with progress_bar() as show:
        solver.solve_subtasks(progress=show_solving(show))
        trials = run_docks(
            solver,
            episodes,
            start=start,
            goal=goal,
            policy=policy,
            mishaps=Mishaps(drift=arguments.drift or 1.0, unmarked=bool(arguments.unmarked)),
            seed=arguments.seed,
            finished=show_episodes(show, episodes),
        )
    data = summarise_docks(trials)
    errors = (
        f"The median error is {data['median_error']:.3f} m, "
        f"and 95% are within {data['error_p95']:.3f} m."
    )
    return trials_answer(data, episodes, errors)


def demo(arguments: Namespace) -> Answer:
    from pomdp_planners.tasks.dock.picture import dock_figure

    map_file, rng = find_map(arguments.map), np.random.default_rng(arguments.seed)
    solver, (start, goal) = open_map(map_file, arguments), given_task(arguments)
    if arguments.map == "house":
        start, goal = start or HOUSE_DOCK[0], goal or HOUSE_DOCK[1]
    start, goal = draw_dock(solver.space, rng, start, goal)
    policy, spec = dock_policy(arguments.policy or ""), {"goal_detector": not arguments.unmarked}
    with staged(arguments, solver.robot, start, rng, minimal=spec) as (observer, show):

        def tell(feedback: Any) -> None:
            phase = ("approaching", "solving", "docking")[feedback.phase]
            show(f"{phase}: about {feedback.seconds_remaining:.0f} s to go", 0, None)

        trip, result = observer.drive(goal, tell, "dock", policy=policy)
    summary = failure_of(trip, goal)
    if success := trip.succeeded(goal, solver.robot.goal_tolerance):
        summary = f"docked {trip.miss(goal):.3f} m from the goal, {trip.contacts} contacts"
    scene = solver.space, trip.trajectory, goal, observer.felt, observer.tubes[:1]
    figure = dock_figure(*scene, f"{map_file.stem}: {summary}")
    data = {
        "solve_seconds": result.solve_seconds,
        "docking_seconds": result.docking_seconds,
        "goal_distance": trip.miss(goal),
        "deviation": result.deviation,
        "goal": list(goal),
    }
    return demo_answer(arguments.out, start, trip, success, figure, f"The robot {summary}.", data)
