"""This benchmark runs MCVI on two small problems, and on Rooms and Office, flat and by subtasks."""

from __future__ import annotations

import time
from argparse import Namespace
from concurrent.futures import Executor
from itertools import permutations
from typing import Any

from benchmarks.grids import gridded_corridor
from benchmarks.measuring import print_table, share
from pomdp_planners.domains.corridor import corridor
from pomdp_planners.domains.indoors import IndoorModel, office, rooms
from pomdp_planners.domains.tiger import tiger
from pomdp_planners.numerics.parallel import core_count, process_pool
from pomdp_planners.policies.evaluation import Evaluation, evaluate
from pomdp_planners.solvers.mcvi import MCVI
from pomdp_planners.solvers.perseus import Perseus
from pomdp_planners.solvers.region_subtasks import RegionSubtasks, top_level

EPISODES = 20_000  # of the small problems, where 500 could not tell 5%


def run_small(arguments: Namespace) -> None:
    problems: list[tuple[str, Any, Any, int]] = [
        ("tiger", tiger(), tiger(), 10),
        ("corridor", corridor(), gridded_corridor(), 20),
    ]
    rows = []
    for name, model, table, seconds in problems:
        best = Perseus().solve(table, time_limit=10).value or 0.0
        solution = MCVI().solve(model, seed=arguments.seed, time_limit=seconds)
        found = evaluate(model, solution.policy, episodes=EPISODES, seed=arguments.seed)
        figures = f"{found.mean:.2f} ± {found.ci95:.2f}", f"{best:.2f}", f"{found.mean / best:.1%}"
        rows.append([name, f"{solution.seconds:.0f}", *figures])
    print_table("MCVI", ["Problem", "Solving, s", "Reward", "Perseus", "Share"], rows)


def run(arguments: Namespace) -> None:
    rows, flats, models = [], [], {"rooms": rooms(), "office": office()}
    with process_pool() as pool:
        for name, model in models.items():
            solution = RegionSubtasks().solve(model, seed=arguments.seed, executor=pool)
            tasks = [(model.origin, model.goal)]
            tasks = list(permutations(range(1, model.places + 1), 2)) if name == "office" else tasks
            began = time.perf_counter()
            for _, goal in tasks:
                top_level(model, solution.policy.solved, goal)
            top = time.perf_counter() - began
            found = _each_task(pool, model, tasks, solution.policy, arguments)
            worst = min(found.values(), key=lambda result: result.success_rate or 0)
            rows.append(
                [
                    name,
                    f"{len(model.subtasks)} subtasks for {len(model.ways)} ways",
                    f"{solution.seconds:.0f}",
                    *_figures(found[model.origin, model.goal]),
                    f"{_figures(worst)[0]} of {len(tasks)}",
                    f"{top:.2f}",
                ]
            )
            flats.append((model, solution.seconds * core_count(), arguments))
        for name, row in zip(models, pool.map(_flat, *zip(*flats, strict=True)), strict=True):
            rows.append([name, "flat", *row, "", ""])
    columns = ["Floor", "Policy", "Solving, s", "Success", "Reward", "Worst task", "Top levels, s"]
    print_table(f"{arguments.trials} trials of each task", columns, sorted(rows))


def _each_task(
    pool: Executor,
    model: IndoorModel,
    tasks: list[tuple[int, int]],
    policy: Any,
    arguments: Namespace,
) -> dict[tuple[int, int], Evaluation]:
    limits = {"episodes": arguments.trials, "seed": arguments.seed}
    jobs = {task: pool.submit(evaluate, model.between(*task), policy, **limits) for task in tasks}
    return {task: job.result() for task, job in jobs.items()}


def _flat(model: IndoorModel, seconds: float, arguments: Namespace) -> list[str]:
    """It runs on one core, so it gets the subtasks' time on all cores together."""
    solver = MCVI(particles=RegionSubtasks().particles)
    solution = solver.solve(model, seed=arguments.seed, time_limit=seconds)
    found = evaluate(model, solution.policy, episodes=arguments.trials, seed=arguments.seed)
    return [f"{solution.seconds:.0f}", *_figures(found)]


def _figures(found: Evaluation) -> list[str]:
    return [share(found.success_rate or 0, found.episodes), f"{found.mean:.0f} ± {found.ci95:.0f}"]
