"""`solve`: a policy for a map."""

from __future__ import annotations

import signal
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from pomdp_planners.cli.report import Answer, progress_bar
from pomdp_planners.cli.scene import open_map, show_solving
from pomdp_planners.formats.navigation import save_navigation
from pomdp_planners.resources import find_map
from pomdp_planners.solvers.base import Cancel


@contextmanager
def _interruption() -> Iterator[Cancel]:
    """The first Ctrl-C asks the solver to stop, so that its work is kept; a second one insists."""
    asked = []

    def ask(*_: object) -> None:
        asked.append(True)
        signal.signal(signal.SIGINT, previous)

    previous = signal.signal(signal.SIGINT, ask)
    try:
        yield lambda: bool(asked)
    finally:
        signal.signal(signal.SIGINT, previous)


def run(arguments: Namespace) -> Answer:
    solver, goal = open_map(find_map(arguments.model), arguments, arguments.seed), arguments.goal
    if goal:
        solver.space.goal_point(*goal)
    began = time.perf_counter()
    with progress_bar() as show, _interruption() as cancel:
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
