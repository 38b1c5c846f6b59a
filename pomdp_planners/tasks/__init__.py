"""This package holds the robot's tasks, a folder each, with no ROS and no simulator in them.

Every folder here is a task: its `__init__.py` has a `KIND`, by which the nodes, the client and
the command line find it. That file imports nothing else, so that listing the tasks is quick.
"""

from __future__ import annotations

from functools import cache
from importlib import import_module
from pkgutil import iter_modules, resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pomdp_planners.robot.solving import Problem
    from pomdp_planners.tasks.base import Task


class ParameterGroup(NamedTuple):
    """Each field of the class `options` is the parameter `name.FIELD` of these nodes."""

    name: str
    options: str
    nodes: tuple[str, ...]


class TaskKind(NamedTuple):
    """A kind names a task's classes, each as `module:Class` below `pomdp_planners`."""

    task: str
    problem: str = ""  # if it has one of its own
    solve_action: str = ""  # `solver_server` solves that problem as this action
    needs_laser: bool = True
    parameters: tuple[ParameterGroup, ...] = ()

    @property
    def task_class(self) -> type[Task[Any, Any]]:
        """This is the `Task`, which is imported now."""
        return resolve_name(f"pomdp_planners.{self.task}")

    @property
    def problem_class(self) -> type[Problem]:
        """This is the `Problem`, which is imported now."""
        return resolve_name(f"pomdp_planners.{self.problem}")


@cache
def task_kinds() -> dict[str, TaskKind]:
    """Return each task's kind by the name of its folder, which is also that of its action."""
    names = [module.name for module in iter_modules(__path__) if module.ispkg]
    return {name: import_module(f"{__name__}.{name}").KIND for name in names}


def problem_classes() -> dict[str, type[Problem]]:
    """Return the tasks' problems, by the actions of `solver_server` that solve them."""
    from pomdp_planners.robot.driving.solving import DriveProblem

    kinds = [kind for kind in task_kinds().values() if kind.problem]
    return {kind.solve_action: kind.problem_class for kind in kinds} | {"solve_drive": DriveProblem}
