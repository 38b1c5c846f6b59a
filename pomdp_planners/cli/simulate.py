"""`simulate`: the closed loop without ROS, many times."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from pomdp_planners.cli import search
from pomdp_planners.cli.files import refuse_flags
from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import SEARCH_FLAGS, given_task, open_map, show_episodes, show_solving
from pomdp_planners.resources import find_map
from pomdp_planners.sim.trials import draw_task, run_trials, summarise


def run(arguments: Namespace) -> Answer:
    if arguments.task == "search":
        return search.simulate(arguments)
    refuse_flags(arguments, "navigation", *SEARCH_FLAGS)
    solver, episodes = open_map(find_map(arguments.map), arguments), arguments.episodes
    start, goal = given_task(arguments)
    draw_task(solver.space, np.random.default_rng(0), start, goal)  # refuses before solving
    with progress_bar() as show:
        if not arguments.baseline:
            solver.solve_subtasks(progress=show_solving(show))
        trials = run_trials(
            solver,
            episodes,
            start=start,
            goal=goal,
            baseline=arguments.baseline,
            seed=arguments.seed,
            finished=show_episodes(show, episodes),
        )
    data = summarise(trials)
    lines = [
        f"{data['success_rate']:.1%} of {episodes} episodes succeeded, with {data['contacts']} "
        f"contacts, in {data['mean_time']:.1f} s on average."
    ]
    if data["median_path_ratio"]:
        lines.append(f"The median path is {data['median_path_ratio']:.2f} times the shortest.")
    for failure in data["failures"]:
        places = [" ".join(f"{value:.2f}" for value in failure[key]) for key in ("start", "goal")]
        lines.append(f"Failed: --start {places[0]} --goal {places[1]}: {failure['message']}")
    return Answer(data, "\n".join(lines), failed=not data["success_rate"])
