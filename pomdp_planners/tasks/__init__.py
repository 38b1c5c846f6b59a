"""The robot's tasks: the one list for the command line, the nodes and the client.

A task NAME is an entry here, its two actions in `pomdp_planners_msgs`, and a module NAME in each of
`ros.tasks`, `ros.solving` and `cli.tasks`.
"""

from __future__ import annotations

from typing import NamedTuple


class TaskEntry(NamedTuple):
    solver: str  # the action that solves it
    flags: tuple[str, ...]  # those of `demo` and `simulate` that not every task takes
    by_touch: bool = False  # it can do without a laser
    markers: bool = False  # it has the topic markers/NAME
    solved_on_map: bool = True
    variants: tuple[str, ...] = ()  # what `--task` calls it, if not NAME


TASKS = {
    "navigate": TaskEntry("solve_navigation", ("goal", "carry", "boxes", "drift"), by_touch=True),
    "search": TaskEntry(
        "solve_search", ("policy", "person", "detector", "prior", "empty"), markers=True
    ),
    "intercept": TaskEntry(
        "solve_intercept",
        ("policy", "person", "detector", "target", "statement_period"),
        solved_on_map=False,
    ),
    "dock": TaskEntry(
        "solve_dock", ("goal", "policy", "drift", "unmarked"), by_touch=True, markers=True
    ),
    "mission": TaskEntry(
        "solve_mission", ("scenario",), markers=True, variants=("exposure", "rescue")
    ),
}
# From each value of `--task` to its task.
VARIANTS = {variant: name for name, task in TASKS.items() for variant in task.variants or (name,)}
# From each action of `solver_server` to its module in `ros.solving`.
SOLVER_ACTIONS = {task.solver: name for name, task in TASKS.items()} | {"solve_model": "model"}
